"""An engine cradle as a space frame. The model is our own stand-in: Lim and others (2014) do not
publish theirs. Only its size is the paper's: 9 thicknesses and 56 responses.

Units are N and mm. The members are thin-walled boxes, so the stiffness matrix is linear in the
thicknesses. Each requirement is a fixed share of what the current design achieves.
"""

import numpy as np

E, G, DENSITY = 207e3, 80e3, 7.85e-6
YIELD = 340.0

NODES = np.array(
    [
        *[(0, -400, 0), (330, -430, -60), (670, -430, -60), (1000, -400, 0)],  # left rail
        *[(0, 400, 0), (330, 430, -60), (670, 430, -60), (1000, 400, 0)],  # right rail
        *[(-60, 0, -40), (670, 0, -90), (1060, 0, -30)],  # middles of the cross members
        *[(-120, -470, 90), (-120, 470, 90), (1120, -470, 90), (1120, 470, 90)],  # body mounts
    ],
    dtype=float,
)
FREE = 11  # the nodes after these are clamped to the body

# Each plate: its current thickness, its box's width and height, and its members
PLATES = {
    "rail_front": (2.6, 70, 90, [(0, 1), (4, 5)]),
    "rail_middle": (2.6, 70, 90, [(1, 2), (5, 6)]),
    "rail_rear": (2.6, 70, 90, [(2, 3), (6, 7)]),
    "cross_front": (2.3, 60, 70, [(0, 8), (8, 4)]),
    "cross_middle": (2.3, 80, 60, [(2, 9), (9, 6)]),
    "cross_rear": (2.3, 60, 70, [(3, 10), (10, 7)]),
    "mount_front": (3.0, 60, 70, [(0, 11), (4, 12)]),
    "mount_rear": (3.0, 60, 70, [(3, 13), (7, 14)]),
    "spine": (2.0, 50, 50, [(8, 9), (9, 10)]),
}
CURRENT = {name: plate[0] for name, plate in PLATES.items()}

STIFFNESS_NODES = (0, 1, 2, 3, 5, 6, 8, 9, 10)
WELDS = ((0, 1), (2, 3), (8, 4), (2, 9), (3, 13))  # at the first node of these members
FATIGUE_LOADS = {  # force amplitudes by node
    "braking": {1: (9e3, 0, -2e3), 5: (9e3, 0, -2e3), 9: (0, 0, -2e3)},
    "cornering": {1: (0, 5e3, 0), 2: (0, 6e3, 2e3), 6: (0, 3e3, -2e3)},
    "bump": {8: (0, 0, -4e3), 9: (0, 0, -6e3), 10: (0, 0, -2e3)},
    "torque": {8: (2e3, 0, 5e3), 10: (2e3, 0, -5e3), 9: (0, 2e3, 0)},
    "pothole": {1: (7e3, 2e3, 6e3), 2: (3e3, 0, 3e3)},
}
OVERLOADS = {
    "kerb": (1, (0, 28e3, 0)),
    "jack": (8, (0, 0, 20e3)),
    "tow": (10, (22e3, 0, 0)),
    "drop": (9, (0, 0, -24e3)),
}


def member(start, end, width, height):
    """For a wall of unit thickness: the matrix from the frame's displacements to the member's end
    forces in its own axes, and the one from those displacements to its own."""
    span = NODES[end] - NODES[start]
    L = np.linalg.norm(span)
    along = span / L
    across = np.cross((0, 0, 1), along) / np.linalg.norm(np.cross((0, 0, 1), along))
    rotation = np.kron(np.eye(4), np.array([along, across, np.cross(along, across)]))
    area, torsion, about_y, about_z = section(width, height)
    k = np.zeros((12, 12))
    for dof, rigidity in ((0, E * area), (3, G * torsion)):
        k[np.ix_([dof, dof + 6], [dof, dof + 6])] = rigidity / L * np.array([[1, -1], [-1, 1]])
    for dofs, inertia, sign in (([1, 5, 7, 11], about_z, 1), ([2, 4, 8, 10], about_y, -1)):
        k[np.ix_(dofs, dofs)] = E * inertia * bending_stiffness(sign * L) * sign
    gather = np.eye(6 * len(NODES))[
        np.r_[6 * start : 6 * start + 6, 6 * end : 6 * end + 6], : 6 * FREE
    ]
    return k @ rotation @ gather, rotation @ gather


def section(b, h):
    """Area, torsion constant and second moments of a box, for each unit of wall thickness."""
    return 2 * (b + h), 2 * (b * h) ** 2 / (b + h), h**2 * (h + 3 * b) / 6, b**2 * (b + 3 * h) / 6


def bending_stiffness(L):
    """The Euler-Bernoulli element for unit EI, over deflection and slope at each end."""
    pattern = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    return pattern * np.outer([1, L, 1, L], [1, L, 1, L]) / L**3


def _load(forces):
    vector = np.zeros((FREE, 6))
    for node, force in forces.items():
        vector[node, :3] = force
    return vector.ravel()


def _stress_matrix(ends, width, height):
    """From displacements to the parts of the stress at a member's start, for any thickness."""
    area, _, about_y, about_z = section(width, height)
    scale = [1 / area, 3**0.5 / (2 * width * height), height / 2 / about_y, width / 2 / about_z]
    return member(*ends, width, height)[0][[0, 3, 4, 5]] * np.array(scale)[:, None]


_BOXES = {
    ends: (width, height) for _, width, height, members in PLATES.values() for ends in members
}
UNIT_STIFFNESS = np.array(
    [
        sum(to_local.T @ forces for forces, to_local in (member(*ends, b, h) for ends in members))
        for _, b, h, members in PLATES.values()
    ]
)
_UNIT_MASS = [
    DENSITY * 2 * (b + h) * sum(np.linalg.norm(NODES[j] - NODES[i]) for i, j in members)
    for _, b, h, members in PLATES.values()
]
_STRESS = np.array([_stress_matrix(ends, *box) for ends, box in _BOXES.items()])
_WELD_ROWS = [list(_BOXES).index(ends) for ends in WELDS]
_LOADS = np.column_stack(
    [_load({node: axis}) for node in STIFFNESS_NODES for axis in np.eye(3)]
    + [_load(forces) for forces in FATIGUE_LOADS.values()]
    + [_load({node: force}) for node, force in OVERLOADS.values()]
)
NAMES = (
    [f"stiffness {node}{axis}" for node in STIFFNESS_NODES for axis in "xyz"]
    + [f"life {case} {weld}" for weld in range(1, len(WELDS) + 1) for case in FATIGUE_LOADS]
    + [f"set {case}" for case in OVERLOADS]
)


def performance(thickness):
    """Rows of 27 stiffnesses, 25 lives and 4 permanent sets, for rows of thicknesses."""
    displacements = np.linalg.solve(np.tensordot(thickness, UNIT_STIFFNESS, 1), _LOADS[None])
    work = (displacements * _LOADS).sum(axis=1)
    stress = np.linalg.norm(_STRESS @ displacements[:, None, :, 27:], axis=2)
    lives = 2e6 * (90 / stress[:, _WELD_ROWS, :5]) ** 3  # the S-N curve of a weld
    # Ramberg-Osgood: the share of plastic to elastic strain, times the elastic deflection
    plastic = (0.002 * E / YIELD * (stress[:, :, 5:] / YIELD) ** 4).mean(axis=1)
    deflection = work[:, 32:] / np.linalg.norm(_LOADS[:, 32:], axis=0)
    return np.hstack([1 / work[:, :27], lives.reshape(-1, 25), plastic * deflection])


_NOW = performance(np.array([list(CURRENT.values())]))[0]
_REQUIRED = np.concatenate([0.75 * _NOW[:27], 0.35 * _NOW[27:52], 4 * _NOW[52:]])
_SENSE = np.repeat([1, -1], [52, 4])


def margins(**thickness):
    """The log of each response over its requirement, with the sign that makes positive safe."""
    rows = np.column_stack([thickness[name] for name in PLATES])
    parts = [performance(part) for part in np.array_split(rows, -(-len(rows) // 256))]
    return dict(zip(NAMES, (_SENSE * np.log(np.vstack(parts) / _REQUIRED)).T, strict=True))


def mass(**thickness):
    return float(np.dot(_UNIT_MASS, [thickness[name] for name in PLATES]))
