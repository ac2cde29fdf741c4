"""Stochastic simulators: a yielding oscillator in a random earthquake, and a closed form."""

import numpy as np
from scipy import signal, special

import relframe as rf

DT = 0.02
_TIMES = DT * np.arange(500)
_SOIL = signal.bilinear([18, 225], [1, 18, 225], 1 / DT)  # Kanai and Tajimi's filter


def record(seed):
    """Ten seconds of ground acceleration, with a peak of 1."""
    noise = np.random.default_rng(seed).standard_normal(len(_TIMES))
    motion = signal.lfilter(*_SOIL, noise) * _TIMES**2 * np.exp(-0.8 * _TIMES)
    return motion / np.abs(motion).max()


def drift_margin(strength, stiffness, pga, seed):
    """It has 3 % hardening and 5 % damping. Strength and pga are in g, and the drift in metres."""
    damping, most = 0.1 * stiffness**0.5, 0.97 * 9.81 * strength
    drift = velocity = hysteretic = peak = 0.0
    for ground in (9.81 * pga * record(seed)).tolist():
        velocity -= DT * (ground + damping * velocity + 0.03 * stiffness * drift + hysteretic)
        drift += DT * velocity
        hysteretic = min(max(hysteretic + 0.97 * stiffness * DT * velocity, -most), most)
        peak = max(peak, abs(drift))
    return 0.06 - peak


OSCILLATOR = rf.Problem(
    {"strength": rf.Lognormal(0.25, 0.0375), "stiffness": rf.Lognormal(158, 15.8)}
    | {"seed": rf.Seed(), "pga": 0.5},
    drift_margin,
)
# By 40,000 records at each intensity; and under a yearly rate of 2.1e-3 (pga / 0.25)^-2.5
FRAGILITY = {0.3: 0.068, 0.4: 0.39, 0.5: 0.72, 0.6: 0.90, 0.8: 0.992}
MEDIAN, RATE = 0.43, 6.5e-4
_PGA = np.geomspace(0.05, 5, 21)
HAZARD = dict(zip(_PGA, 2.1e-3 * (_PGA / 0.25) ** -2.5, strict=True))


def noisy(median, scatter, noise):
    """A lognormal capacity against a demand with lognormal noise; and its true pf."""

    def margin(capacity, demand, seed):
        return capacity - demand * np.exp(noise * np.random.default_rng(seed).standard_normal())

    capacity = rf.Lognormal(log_mean=np.log(median), log_std=scatter)
    problem = rf.Problem({"capacity": capacity, "demand": 1.0, "seed": rf.Seed()}, margin)
    return problem, lambda demand=1: special.ndtr(
        np.log(demand / median) / np.hypot(scatter, noise)
    )
