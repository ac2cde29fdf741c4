"""What do two boreholes tell of a cut slope in clay, whose cohesion rises with depth?

The cut is 6 m deep at 1:1.5. Cohesion and friction are fields that correlate, and each of six slip
circles is a margin, by the ordinary method of slices. The ground and the readings are our own, for
illustration. Units: kN, m and degrees.

Expected, by exact conditioning and 4 million samples: pf = 9.0e-3 without the boreholes, and 3.3e-3
with them.
"""

import numpy as np

import relframe as rf

# The ground, in cells of 3 by 1.5 m: x from the toe, and the depth below the crest
CELLS = np.array([(x, depth) for x in np.arange(-1.5, 15, 3) for depth in np.arange(0.75, 9, 1.5)])
CIRCLES = [(1, 9, 9.1), (2, 8, 8.3), (2, 11, 11.2), (3, 8, 9), (3, 11, 11.6), (4, 9, 10.8)]


# The model
def slices(x0, z0, radius):
    """Each slice's cell, area, slope and base, for a circle about (x0, z0) from the toe."""
    angles = np.linspace(-1.4, 1.4, 141)
    x, z = x0 + radius * np.sin(angles), z0 - radius * np.cos(angles)
    height, base = np.clip(x / 1.5, 0, 6) - z, 0.02 * radius
    cells = np.hypot(x[:, None] - CELLS[:, 0], 2 * (6 - z[:, None] - CELLS[:, 1])).argmin(axis=1)
    return cells[height > 0], (height * base * np.cos(angles))[height > 0], angles[height > 0], base


SLICES = [slices(*circle) for circle in CIRCLES]


def margins(c, phi, weight):
    factors = [
        (
            base * c[cells].sum(axis=0) / weight
            + area * np.cos(slope) @ np.tan(np.radians(phi[cells]))
        )
        / (area @ np.sin(slope))
        for cells, area, slope, base in SLICES
    ]
    return np.array(factors) - 1


# The variables
ground = {"points": CELLS, "length": (12, 2.5), "kernel": "matern52"}
variables = {
    "c": rf.Field(lambda x, depth: rf.Lognormal(4 + 0.7 * depth, cov=0.35), **ground),
    "phi": rf.Field(rf.Normal(22, 2.5), **ground),
    "weight": rf.Normal(19, 0.8),
}
options = {"correlation": {("c", "phi"): -0.4}, "system": "series"}
SAMPLED = [15, 16, 25, 26, 27]  # the cells of the two boreholes, at x = 4.5 and 10.5
boreholes = [
    rf.Measured(lambda c: np.log(c[SAMPLED]), np.log([5.6, 6.6, 3.9, 4.9, 6.3]), std=0.15),
    rf.Measured(lambda phi: phi[SAMPLED], [21.0, 20.5, 22.5, 21.5, 20.0], std=1.5),
]

# The analysis
before = rf.analyze(rf.Problem(variables, margins, **options), "auto", seed=1)
after = rf.analyze(rf.Problem(variables, margins, given=boreholes, **options), "auto", seed=1)
print(f"{after}\n\nWithout the boreholes, pf is {before.pf:.2e}.")

figure = rf.plot.field(after, "c")
figure.axes[0].set(ylabel="depth", ylim=(9, 0))
figure.savefig("slope_with_boreholes.png")
print("Wrote slope_with_boreholes.png")
