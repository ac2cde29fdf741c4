"""The second example of Sung, Kwak and Maute: the frequency and bandwidth of a MEMS filter.

Two clamped beams, joined by a coupling beam, bend out of their plane. The model is our own
stand-in, since the paper's data are not available. It takes the resonators as rigid in torsion.
Lengths are in micrometres, the modulus in GPa, and frequencies in kHz.

Expected: one resonator alone has 4,732 kHz, as by beam theory. The filter's frequency is nearly
linear, and first-order methods get it right. The bandwidth also grows with any mismatch of the two
resonators, of either sign, and there they err, as the paper found.
"""

import numpy as np
from matplotlib.figure import Figure

import relframe as rf

THICKNESS = 2.0
DENSITY = 2330e-9  # silicon, in the units that make the eigenvalues come out in (rad / us)^2
ELEMENTS = 6  # in each resonator
JOINT = 1  # the node, counted from an anchor, that the coupling beam is attached to

# The Euler-Bernoulli element, over the deflection and the slope at each end
STIFFNESS = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
MASS = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) / 420
EACH = 2 * (ELEMENTS - 1)  # the degrees of freedom of one resonator
SIZE = 2 * EACH + 2


def unit_beam(dofs):
    """Stiffness and mass of a beam of unit length. `dofs` has None for each one that is held."""
    count = len(dofs) // 2 - 1
    placing = np.array([np.zeros(SIZE) if dof is None else np.eye(SIZE)[dof] for dof in dofs])
    ends = [placing[2 * k : 2 * k + 4] for k in range(count)]
    # Slopes are measured over one element, which takes the length out of both patterns
    stiffness = sum(end.T @ STIFFNESS @ end for end in ends) * count**3
    return stiffness, sum(end.T @ MASS @ end for end in ends) / count


joints = (2 * JOINT - 2, EACH + 2 * JOINT - 2)
BEAMS = [
    unit_beam([None, None, *range(EACH), None, None]),
    unit_beam([None, None, *range(EACH, 2 * EACH), None, None]),
    unit_beam([joints[0], None, SIZE - 2, SIZE - 1, joints[1], None]),
]


def frequencies(widths, lengths, E):
    """The two lowest natural frequencies, for the input, output and coupling beams given."""
    stiffness = mass = 0
    for (unit_stiffness, unit_mass), width, length in zip(BEAMS, widths, lengths, strict=True):
        area = np.asarray(width * THICKNESS)
        stiffness = stiffness + np.multiply.outer(
            E * area * THICKNESS**2 / 12 / length**3, unit_stiffness
        )
        mass = mass + np.multiply.outer(DENSITY * area * length, unit_mass)
    # Solved for the reciprocals, so that the lowest modes are the best resolved
    inverse = np.linalg.inv(np.linalg.cholesky(stiffness))
    reciprocals = np.linalg.eigvalsh(inverse @ mass @ np.swapaxes(inverse, -1, -2))
    return 1e3 / (2 * np.pi) / np.sqrt(reciprocals[..., :-3:-1])


def filter_response(w_in, w_out, w_link, L_in, L_out, L_link, E):
    found = frequencies((w_in, w_out, w_link), (L_in, L_out, L_link), E)
    return {"frequency": found.mean(axis=-1), "bandwidth": found[..., 1] - found[..., 0]}


alone = frequencies((8, 8, 1e-6), (60, 60, 30), 160)[0]
print(f"One resonator alone: {alone:,.0f} kHz")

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
            "mcs": {"samples": 5000, "seed": 1},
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
