"""The examples of two papers: two-stage kriging, by Cho, Ju, Jung and Lee (2006), and kriging with
importance sampling, by Lee and Kim (2017)."""

import numpy as np

import relframe as rf

from .case import Case, normals, standard
from .fatigue import cycles_to_failure


def two_exponentials(x1, x2):
    return np.exp(0.2 * x1 + 6.2) - np.exp(0.47 * x2 + 5)


def cubic(x1, x2):
    return x1**3 + x1**2 * x2 + x2**3 - 18


def exponential_ridge(x1, x2):
    return np.exp(0.2 * x1 + 1.4) - x2


def exponential_wall(x1, x2):
    return 9 - np.exp(x1 - 7) - x2


def power_of_two(x1, x2):
    return (x1 - 1) * 2**x2 + 120  # printed with "- 120", which does not give the paper's pf


def cracked_plate(x1, x2, x3):
    with np.errstate(invalid="ignore"):  # x3 is negative in 3 samples of 100,000
        return x1 - x2 * np.sqrt(np.pi * x3)


def quadratic_of_four(x1, x2, x3, x4):
    return (
        1.1
        + x1 * (-0.00534 + 0.00117 * x1 - 0.00115 * x2 - 0.0149 * x3 + 0.0717 * x4)
        + x2 * (-0.0705 + 0.00157 * x2 + 0.0135 * x3 - 0.0611 * x4)
        + x3 * (-0.226 + 0.0333 * x3 - 0.558 * x4)
        + x4 * (0.998 - 1.339 * x4)
    )


def i_beam(x1, x2, x3, x4, x5, x6, x7, x8):
    inertia = (x6 * x5**3 - (x6 - x7) * (x5 - 2 * x8) ** 3) / 12
    return x1 * x3 * (x2 - x3) * x5 / (2 * x2 * inertia) - x4


def two_lognormals(x1, x2):
    return 2 + 0.6 * np.sqrt(2) - x1 - x2


def steep_cubic(x1, x2):
    return 0.5 * (x1 - 2) ** 2 - 1.5 * (x2 - 5) ** 3 - 3


def three_regions(x1, x2):
    return np.minimum(2 - x2 + np.exp(-(x1**2) / 10) + (x1 / 5) ** 4, 4.5 - x1 * x2)


def fatigue_life(strength, b, ductility, c, E):
    stress = 820 / 2
    strain = stress / E + (stress / 787) ** (1 / 0.07)
    return cycles_to_failure(strain, strength / E, -b, ductility, -c) - 1000


def _case(variables, limit_state, *figures):
    return Case(rf.Problem(variables, limit_state, vectorized=True), *figures)


_FOUR = normals((10, 5), (25, 5), (0.8, 0.2), (0.0625, 0.0625))
_BEAM = normals(
    *[(6070, 200), (120, 6), (72, 6), (1.7e5, 4760)],
    *[(2.3, 1 / 24), (2.3, 1 / 24), (0.16, 1 / 48), (0.26, 1 / 48)],
)
_ALLOY = {
    "strength": rf.Lognormal(709, cov=0.05),
    "b": rf.Lognormal(0.056, cov=0.05),
    "ductility": rf.Lognormal(0.12, cov=0.05),
    "c": rf.Lognormal(0.75, cov=0.05),
    "E": rf.Normal(71_700, cov=0.05),
}

TWO_STAGE_EXAMPLES = {
    "two exponentials": _case(standard(2), two_exponentials, 9.404e-3, 9.585e-3, 13),
    "cubic": _case(normals((10, 5), (9.9, 5)), cubic, 5.811e-3, 5.567e-3, 13),
    "exponential ridge": _case(standard(2), exponential_ridge, 3.585e-4, 3.614e-4, 11),
    "exponential wall": _case(
        normals((6, 0.8), (6, 0.8)), exponential_wall, 9.218e-3, 9.175e-3, 13
    ),
    "power of two": _case(normals((0, 1), (2, 1)), power_of_two, 4.437e-5, 4.418e-5, 16),
    "cracked plate": _case(
        normals((170, 11.9), (100, 52), (0.6, 0.15)), cracked_plate, 0.315, 0.3126, 16
    ),
    "quadratic of four": _case(_FOUR, quadratic_of_four, 8.41e-2, 8.365e-2, 25),
    "I-beam": _case(_BEAM, i_beam, 0.871, 0.8745, 49),
}
KRIGING_IS_EXAMPLES = {
    "two lognormals": _case(
        dict.fromkeys(("x1", "x2"), rf.Lognormal(1, 0.2)), two_lognormals, 4.923e-3, 5.04e-3, 65
    ),
    "steep cubic": _case(standard(2), steep_cubic, 2.875e-5, 2.86e-5, 17),
    # The paper leaves one region out
    "three regions": _case(standard(2), three_regions, 3.479e-3, 2.62e-3, 110),
    "fatigue life": _case(_ALLOY, fatigue_life, 9.75e-4, 9.45e-4, 676),
}
TWELVE = TWO_STAGE_EXAMPLES | KRIGING_IS_EXAMPLES
