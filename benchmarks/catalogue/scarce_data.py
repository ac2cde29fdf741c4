"""The examples of An, Choi and Won (2008), in which x1 is known only from a few samples."""

from dataclasses import dataclass

import numpy as np

import relframe as rf


@dataclass(frozen=True)
class ScarceCase:
    """`right` is the posterior of pf: mean, std, 5 % and 95 %, computed without relframe."""

    problem: rf.Problem
    right: tuple[float, float, float, float]
    paper_mean: float  # by the paper's dimension reduction


def product(x1, x2):
    return 1 - x1**2 * x2 / 20


def quartic(x1, x2):
    return 1 + x1**3 + 2 * x2**2 - 5 * x2**4


def sine_cosine(x1, x2):
    return -np.sin(x1) * np.cos(x2) ** 3


def pole(x1, x2):
    return 1 / (x1**2 * x2**2 - 5 * x2**4)


def i_beam(x1, load, length, position, height):
    return x1 - load * position * (length - position) / (0.0822 * length * height**3)


def clutch(x1, x2, x3, x4):
    roller = (x2 + x3) / 2
    # A cosine above 1 means that the rollers do not fit: the angle has closed to 0
    angle = np.degrees(np.arccos(np.clip((x1 + roller) / (x4 - roller), -1, 1)))
    return {"too small": angle - 5, "too large": 9 - angle}


def _case(limit_state, summary, others, right, paper_mean, **options):
    variables = {"x1": rf.UncertainNormal(*summary), **others}
    return ScarceCase(
        rf.Problem(variables, limit_state, vectorized=True, **options), right, paper_mean
    )


PRODUCT = {  # by the number of samples
    n: _case(product, (2.9, 0.2, n), {"x2": rf.Normal(2.8, 0.2)}, right, paper_mean)
    for n, right, paper_mean in [
        (20, (0.831, 0.060, 0.721, 0.915), 0.828),
        (17, (0.829, 0.065, 0.708, 0.919), 0.825),
        (14, (0.826, 0.073, 0.690, 0.925), 0.822),
        (11, (0.822, 0.083, 0.664, 0.932), 0.817),
        (8, (0.814, 0.100, 0.623, 0.941), 0.808),
        (5, (0.797, 0.131, 0.538, 0.955), 0.788),
        (3, (0.766, 0.176, 0.412, 0.969), 0.757),
    ]
}
_WEIBULL = rf.Weibull(shape=6.925, scale=1.925)
_BEAM = {
    "load": rf.Normal(27e3, 890),
    "length": rf.Normal(3.05, 0.025),
    "position": rf.Normal(1.83, 0.025),
    "height": rf.Normal(0.059, 0.00085),
}
_CLUTCH = dict.fromkeys(("x2", "x3"), rf.Normal(22.86, 0.0043)) | {"x4": rf.Rayleigh(101.6, 0.0793)}

QUARTIC = _case(quartic, (2, 0.3, 20), {"x2": _WEIBULL}, (0.943, 0.008, 0.929, 0.955), 0.946)
SINE_COSINE = _case(
    sine_cosine, (2, 0.3, 20), {"x2": rf.Normal(1.8, 0.3)}, (0.222, 0.001, 0.222, 0.224), 0.413
)
POLE = _case(pole, (1, 0.3, 20), {"x2": rf.Normal(0.5, 0.3)}, (0.565, 0.038, 0.502, 0.626), 0.280)
I_BEAM = _case(i_beam, (1172.12e6, 32.82e6, 10), _BEAM, (0.491, 0.060, 0.394, 0.589), 0.495)
CLUTCH = _case(
    clutch, (55.29, 0.0793, 15), _CLUTCH, (0.007, 0.010, 0.001, 0.025), 0.008, system="series"
)
