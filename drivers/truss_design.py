"""The lightest Warren truss whose chance of any failure has beta = 3, so pf = 1.35e-3.

The truss is our own: 23 bars span 24 m under six loads. It fails if any bar yields, or if it sags
by more than 12 cm. Areas are in square centimetres, and all else is in N and m.

Expected: 777 kg to within 1 %, in about 2,500 evaluations. With beta=3 in place of system_beta=3,
each margin alone gets that target: 754 kg, but the truss then fails several times as often.
"""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

import relframe as rf

# The model

NODES = np.array([(2.0 * k, 2.0 * (k % 2)) for k in range(13)])
BARS = np.array([(k, k + 2) for k in range(11)] + [(k, k + 1) for k in range(12)])
LOADED, MIDSPAN = [1, 3, 5, 7, 9, 11], 6
FREE = np.delete(np.arange(26), [0, 1, 25])  # a pin on the left, and a roller on the right

SPANS = NODES[BARS[:, 1]] - NODES[BARS[:, 0]]
LENGTHS = np.linalg.norm(SPANS, axis=1)
STRETCH = np.zeros((len(BARS), len(NODES), 2))  # of each bar, for a unit move of each node
for bar, (start, end) in enumerate(BARS):
    STRETCH[bar, end] = SPANS[bar] / LENGTHS[bar]
    STRETCH[bar, start] = -STRETCH[bar, end]


def truss(A, E, strength, P):
    stretch = STRETCH.reshape(len(BARS), -1)[:, FREE]
    stiffness = stretch.T * (E * 1e-4 * A / LENGTHS) @ stretch
    forces, moves = np.zeros(NODES.shape), np.zeros(NODES.shape)
    forces[LOADED, 1] = -P
    moves.flat[FREE] = np.linalg.solve(stiffness, forces.flat[FREE])
    stress = E * stretch @ moves.flat[FREE] / LENGTHS
    return {"stress": 1 - np.abs(stress) / strength, "sag": 1 + moves[MIDSPAN, 1] / 0.12}


def mass(A):
    return 7850 * 1e-4 * A @ LENGTHS


# The variables

problem = rf.Problem(
    variables={
        "A": [rf.Design(30, bounds=(1, 100), cov=0.05)] * len(BARS),
        "E": rf.Lognormal(2.1e11, cov=0.1),
        "strength": rf.Lognormal(3e8, cov=0.07),
        "P": [rf.Gumbel(5e4, cov=0.15)] * len(LOADED),
    },
    limit_state=truss,
    system="series",
)

# The design

result = rf.optimize(problem, mass, system_beta=3, method="auto", seed=1)
print(result)

areas = result.design["A"]
figure = Figure(figsize=(10, 2.3), dpi=150, layout="constrained")
ax = figure.subplots()
ax.add_collection(LineCollection(NODES[BARS], linewidths=0.3 * areas, capstyle="round"))
for (x, y), area in zip(NODES[BARS].mean(axis=1), areas, strict=True):
    label = {"facecolor": "white", "edgecolor": "0.7", "boxstyle": "round,pad=0.2"}
    ax.text(x, y, f"{area:.1f}", ha="center", va="center", fontsize=8, bbox=label)
for node in NODES[LOADED]:
    ax.annotate("", node + (0, 0.15), node + (0, 1.1), arrowprops={"arrowstyle": "-|>"})
ax.plot([0, 24], [-0.35, -0.35], "^", color="0.3", markersize=11)
ax.set(aspect="equal", xlim=(-0.6, 24.6), ylim=(-0.8, 3.2))
ax.set_title(f"Areas in cm² for a system beta of 3: {result.objective:.0f} kg")
ax.set_axis_off()
figure.savefig("truss_design.png")
print("Wrote truss_design.png")
