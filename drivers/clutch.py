"""Fortini's clutch, from An, Choi and Won (2008): the contact angle must be 5 to 9 degrees.

The hub is known from 15 measurements. Lengths are in mm.

Expected: the posterior of pf has mean 0.007 and std 0.010. The paper's Monte Carlo gives 0.009,
which is the value for a normal cage in place of its Rayleigh.
"""

import numpy as np

import relframe as rf


def angle_margins(hub, roller_1, roller_2, cage):
    roller = (roller_1 + roller_2) / 2
    cosine = min((hub + roller) / (cage - roller), 1)  # at 1, the rollers no longer fit
    angle = np.degrees(np.arccos(cosine))
    return {"too small": angle - 5, "too large": 9 - angle}


problem = rf.Problem(
    variables={
        "hub": rf.UncertainNormal(mean=55.29, std=0.0793, n=15),
        "roller_1": rf.Normal(22.86, 0.0043),
        "roller_2": rf.Normal(22.86, 0.0043),
        "cage": rf.Rayleigh(101.6, 0.0793),
    },
    limit_state=angle_margins,
    system="series",
)

result = rf.analyze(problem, "bayesian", seed=1)
print(result)

rf.plot.posterior(result).savefig("clutch.png")
print("\nWrote clutch.png")
