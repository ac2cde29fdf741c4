"""An H-shaped MEMS filter: two clamped beams, joined by a coupling beam, bending out of plane.

The model is our own stand-in, since the data of Sung, Kwak and Maute are not available. It uses
Euler-Bernoulli elements, and takes the resonators as rigid in torsion. Lengths are in micrometres,
the modulus in GPa, and frequencies in kHz.
"""

import numpy as np

from .cradle import bending_stiffness

THICKNESS = 2.0
DENSITY = 2330e-9  # silicon, in the units that make the eigenvalues come out in (rad / us)^2
ELEMENTS = 6  # in each resonator
JOINT = 1  # the node, counted from an anchor, that the coupling beam is attached to

_MASS = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) / 420
_EACH = 2 * (ELEMENTS - 1)
_SIZE = 2 * _EACH + 2


def _beam(dofs):
    """Stiffness and mass of a beam of unit length. `dofs` has None for each one that is held."""
    count = len(dofs) // 2 - 1
    placing = np.array([np.zeros(_SIZE) if dof is None else np.eye(_SIZE)[dof] for dof in dofs])
    ends = [placing[2 * k : 2 * k + 4] for k in range(count)]
    # Slopes are measured over one element, which takes the length out of both patterns
    stiffness = sum(end.T @ bending_stiffness(1.0) @ end for end in ends) * count**3
    return stiffness, sum(end.T @ _MASS @ end for end in ends) / count


_joints = (2 * JOINT - 2, _EACH + 2 * JOINT - 2)
_BEAMS = [
    _beam([None, None, *range(_EACH), None, None]),
    _beam([None, None, *range(_EACH, 2 * _EACH), None, None]),
    _beam([_joints[0], None, _SIZE - 2, _SIZE - 1, _joints[1], None]),
]


def frequencies(widths, lengths, E):
    """The two lowest natural frequencies, for the input, output and coupling beams given."""
    stiffness = mass = 0
    for (unit_stiffness, unit_mass), width, length in zip(_BEAMS, widths, lengths, strict=True):
        area = np.asarray(width * THICKNESS)
        stiffness = stiffness + np.multiply.outer(
            E * area * THICKNESS**2 / 12 / length**3, unit_stiffness
        )
        mass = mass + np.multiply.outer(DENSITY * area * length, unit_mass)
    # Solved for the reciprocals, so that the lowest modes are the best resolved
    inverse = np.linalg.inv(np.linalg.cholesky(stiffness))
    reciprocals = np.linalg.eigvalsh(inverse @ mass @ np.swapaxes(inverse, -1, -2))
    return 1e3 / (2 * np.pi) / np.sqrt(reciprocals[..., :-3:-1])


def clamped_beam_frequency(length, E):
    """Beam theory, for one resonator alone."""
    return 1e3 * 4.730041**2 / (2 * np.pi * length**2) * np.sqrt(E * THICKNESS**2 / 12 / DENSITY)


def filter_response(w_in, w_out, w_link, L_in, L_out, L_link, E):
    found = frequencies((w_in, w_out, w_link), (L_in, L_out, L_link), E)
    return {"frequency": found.mean(axis=-1), "bandwidth": found[..., 1] - found[..., 0]}
