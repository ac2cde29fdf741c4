"""The second example of Sung, Kwak and Maute: the frequency and bandwidth of a MEMS filter.

The model, in catalogue/resonator.py, is our own stand-in: the paper's data are not available.
The frequency is nearly linear, and first-order methods get it right. The bandwidth also grows with
any mismatch of the two resonators, of either sign, and there they err, as the paper found.
"""

from catalogue.resonator import clamped_beam_frequency, filter_response, frequencies
from matplotlib.figure import Figure

import relframe as rf

alone = frequencies((8, 8, 1e-6), (60, 60, 30), 160)[0]
print(
    f"One resonator alone: {alone:.1f} kHz. Beam theory: {clamped_beam_frequency(60, 160):.1f} kHz."
)

problem = rf.Problem(
    variables={
        "w_in": rf.Normal(8, 0.1),
        "w_out": rf.Normal(8, 0.1),
        "w_link": rf.Normal(1.5, 0.1),
        "L_in": rf.Normal(60, 0.1),
        "L_out": rf.Normal(60, 0.1),
        "L_link": rf.Normal(30, 0.1),
        "E": rf.Lognormal(160, cov=0.04),
    },
    limit_state=filter_response,
    vectorized=True,
)

figure = Figure(figsize=(11, 4.2), dpi=130, layout="constrained")
for response, ax in zip(("frequency", "bandwidth"), figure.subplots(1, 2), strict=True):
    betas = [2.5, 2, 1.5, 1, 0.5, 0, -0.5, -1, -1.5, -2, -2.5]
    sweeps = [
        rf.sweep(problem, betas=betas, response=response, method=method, **options)
        for method, options in {
            "form": {},
            "amv+": {},
            "mcs": {"samples": 25_000, "seed": 1},
        }.items()
    ]
    print(
        f"\nThe {response} in kHz at each probability\n"
        f"{'pf':>12}{'form':>10}{'amv+':>10}{'mcs':>10}"
    )
    for results in zip(*sweeps, strict=True):
        print(f"{results[0].pf:12.4f}" + "".join(f"{result.level:10.1f}" for result in results))
    print(f"{'evaluations':>12}" + "".join(f"{sweep.n_evals:10}" for sweep in sweeps))
    rf.plot.cdf(*sweeps, ax=ax)
    ax.set_xlabel(f"level of the {response}, kHz")

figure.savefig("mems_resonator.png")
print("\nWrote mems_resonator.png. The model is our own stand-in for the paper's.")
