"""Models of the kinds that practising engineers bring, each hard in its own way.

They are our own, from textbook or code formulae with typical numbers: tests, and not for design.
Each pf has a CoV of 3 % or less, from plain sampling or, below 1e-4, from importance sampling that
subset simulation confirmed. Every model takes one run, or many on the last axis.
"""

import functools
import itertools
from dataclasses import replace

import numpy as np
from scipy import special

import relframe as rf

from .structures import STRUCTURES, Structure


def _column(values, like):
    """Constants along the first axis, to go with variables that may have runs on the last."""
    return np.reshape(values, (-1,) + (1,) * np.ndim(like))


def punching(fc, d, steel, fy, dead, live, eccentricity, m_concrete, m_links, m_crush):
    """A flat slab with links, by Eurocode 2: the weakest of three perimeters."""
    demand = 435e3 * (dead + live) * (1 + 1.8 * np.abs(eccentricity) / (400 + 4 * d))
    links, concrete, crush = perimeters(fc, d, steel, fy)
    return np.min([m_links * links, m_concrete * concrete, m_crush * crush], axis=0) / demand - 1


def perimeters(fc, d, steel, fy):
    size_effect = np.minimum(2, 1 + (200 / d) ** 0.5)
    stress = np.maximum(
        0.18 * size_effect * np.cbrt(100 * fc * np.minimum(0.02, steel / d)),
        0.035 * size_effect**1.5 * fc**0.5,
    )
    plain = stress * d * (1600 + 4 * np.pi * d)
    links = 7 * d * np.minimum(fy, 287.5 + 0.2875 * d)
    return (
        np.clip(0.75 * plain + links, plain, 1.5 * plain),
        stress * d * (1600 + np.pi * (840 + 3 * d)),
        384 * d * fc * (1 - fc / 250),
    )


def critical_head(aquifer, k, d70, path):
    length = 130 * path
    depth = aquifer / length
    resistance = 1.65 * 0.25 * np.tan(np.radians(37))
    scale = 2.08e-4**0.6 * d70**0.4 / np.cbrt(1.33e-6 * k * length / 9.81)
    shape = 0.91 * depth ** (0.04 + 0.28 / (depth**2.8 - 1))
    return resistance * scale * shape * length


def dike_piping(
    river, polder, cover, weight, damping, aquifer, k, d70, path, gradient, m_uplift, m_piping
):
    """A dike fails if the cover lifts, the sand heaves and, by Sellmeijer's rule, a pipe grows."""
    drop = river - polder
    uplift = m_uplift * cover * (weight / 9.81 - 1) - damping * drop
    heave = gradient - damping * drop / cover
    erosion = m_piping * critical_head(aquifer, k, d70, path) - drop + 0.3 * cover
    return np.max([uplift, heave, erosion], axis=0)


def pile_settlement(friction, toe, stiffness, modulus, dead, live):
    """A bored pile on hyperbolic springs. Bisection finds the toe's movement to 0.05 mm."""
    shaft = 1.2 * np.pi * _column(np.linspace(30, 90, 10), toe) * friction
    yields_at = 0.002 / stiffness

    def head(movement):
        force = 0.283 * toe * movement / (movement + 8 * yields_at)
        for capacity in shaft[::-1]:
            carried = capacity * movement / (movement + yields_at)
            movement = movement + (2 * force + carried) / (0.283 * modulus)
            force = force + carried
        return force, movement

    at_toe = step = 0.1024
    for _ in range(12):
        step /= 2
        at_toe = at_toe + np.where(head(at_toe)[0] < 1510 * (dead + live), step, -step)
    return 40 - 1000 * head(at_toe)[1]


def ply_stresses(E1, E2, G, thickness, misalignment, loads):
    """Along the fibres, across them and in shear, in each ply of a [0/45/-45/90]s panel."""
    angles = np.radians(misalignment + _column([0, 45, -45, 90], E1))
    c, s, zero = np.cos(angles), np.sin(angles), 0 * E1
    rotation = np.array(
        [[c * c, s * s, c * s], [s * s, c * c, -c * s], [-2 * c * s, 2 * c * s, c * c - s * s]]
    )
    along, across = np.array([E1, E2]) / (1 - 0.09 * E2 / E1)
    ply = np.array([[along, 0.3 * across, zero], [0.3 * across, across, zero], [zero, zero, G]])
    stresses = np.einsum("ij...,jkp...->ikp...", ply, rotation)
    panel = np.einsum("ijp...,ikp...->...jk", rotation, 2 * thickness * stresses)
    strain = np.linalg.solve(panel, 1.34 * loads.T[..., None])[..., 0]
    return np.einsum("ikp...,...k->ip...", stresses, strain)


def hashin(s1, s2, shear, Xt, Xc, Yt, Yc, S):
    """The fibre and matrix margins in each ply."""
    fibre = np.where(s1 > 0, np.hypot(s1 / Xt, shear / S), -s1 / Xc)
    squeezed = (s2**2 + Yc * s2) / (4 * S**2) - s2 / Yc
    matrix = np.where(s2 > 0, (s2 / Yt) ** 2, squeezed) + (shear / S) ** 2
    return 1 - np.concatenate([fibre, matrix.clip(0) ** 0.5])


def first_ply(E1, E2, G, thickness, Xt, Xc, Yt, Yc, S, misalignment, loads):
    return hashin(*ply_stresses(E1, E2, G, thickness, misalignment, loads), Xt, Xc, Yt, Yc, S)


@functools.cache
def _slip_circles():
    """For a 6 m cut at 1:2 in cells of 2 by 1 m: the field's modes, and each circle's moments."""
    x, z = np.array(list(itertools.product(range(-15, 28, 2), np.arange(-5.5, 6)))).T
    apart = np.abs(np.subtract.outer(x, x)) / 20 + np.abs(np.subtract.outer(z, z)) / 2
    variances, shapes = np.linalg.eigh(np.exp(-apart))
    modes = (shapes * np.sign(shapes[0]) * variances**0.5)[:, :-61:-1]
    angles, moments = np.linspace(-1.5, 1.5, 1501), []
    for x0, z0, base in itertools.product(
        range(1, 10, 2), (8, 10, 13, 16), np.arange(-5.9, 2, 0.98)
    ):
        radius = z0 - base
        along, height = x0 + radius * np.sin(angles), z0 - radius * np.cos(angles)
        overburden = (along / 2).clip(0, 6) - height
        if (buried := overburden > 0).sum() >= 100:
            cells = 12 * ((along + 16) // 2).clip(0, 21) + np.floor(height + 6).clip(0, 11)
            arcs = np.bincount(cells[buried].astype(int), minlength=len(x)) * 0.002 * radius**2
            arms = buried * (along - x0) * 0.002 * radius * np.cos(angles)
            moments.append([arms @ overburden, arms @ (along > 12), *(arcs * (1.24 - 0.04 * z))])
    return modes / np.linalg.norm(modes, axis=1)[:, None], np.array(moments)


def slope_circles(xi, weight, surcharge, bias):
    """The least safety factor of 177 slip circles in a field of clay, printed to four digits."""
    modes, moments = _slip_circles()
    resisting = 28.1 * moments[:, 2:] @ np.exp(0.29 * modes @ xi - 0.042)
    factor = (resisting / (moments[:, :2] @ np.array([weight, surcharge]))).min(axis=0)
    last_digit = 10 ** (np.floor(np.log10(np.abs(factor))) - 3)
    return bias * last_digit * np.round(factor / last_digit) - 1


def paris_inspected(depth, C, threshold, stress, shape, traffic, detectable, repaired):
    """A weld-toe crack over 40 years, repaired if it is seen in year 20, in a 25 mm wall."""
    ranges = 62 * stress * shape * _column([0.25, 0.4, 0.55, 0.7, 0.85, 1], depth)
    cycles = np.array([1.2e6, 3e5, 6e4, 1e4, 1500, 200])
    for year in range(40):
        if year == 20:
            depth = np.where((detectable < depth) & (depth < 25), repaired, depth)
        share = depth / 25
        geometry = 0.75 * (1.12 + 0.6 * share**2) * np.maximum(1, 0.83 / share**0.2)
        intensity = ranges * geometry * (np.pi * depth) ** 0.5
        growth = cycles @ np.where(intensity > threshold, intensity**3, 0)
        depth = np.minimum(25, depth + C * traffic * growth)
    return 20 - depth


def braced_buckling(bow, E, fy, section, brace, dead, live):
    """The stress in a bowed column with a spring at mid-height. NaN once it has buckled."""
    waves, at_brace = _column(np.arange(1, 6), E), _column([1, 0, -1, 0, 1], E)
    load, euler = 920e3 * (dead + live), np.pi**2 * E * 2e7 * section / 8000**2
    geometric = (np.pi * waves) ** 2 / 16000
    stiffness = geometric * (euler * waves**2 - load)
    push = geometric * load * np.concatenate([bow, 0 * bow[:2]])
    restraint = 1 + brace * (at_brace**2 / stiffness).sum(axis=0)
    reaction = brace * (at_brace * push / stiffness).sum(axis=0) / restraint
    sines = np.sin(np.pi * np.outer(np.arange(1, 20) / 20, np.arange(1, 6)))
    moments = sines @ (euler * waves**2 * (push - at_brace * reaction) / stiffness)
    stress = (load / 7810 + np.abs(moments).max(axis=0) / 2e5) / section
    return np.where((load < 4 * euler) & (restraint * stiffness[0] > 0), fy - stress, np.nan)


def footbridge(EI, mass, damping, pace, weight, first, second, stride):
    """The acceleration as walkers cross 40 m: two harmonics of their pace, on two modes."""
    fundamental, square = np.pi / 3200 * (EI / mass) ** 0.5, 0
    for harmonic, share in enumerate([0.41 * first * (pace - 0.95), second], 1):
        for mode in (1, 2):
            ratio = harmonic * pace / (mode**2 * fundamental)
            build_up = -np.expm1(-60 * np.pi * damping * harmonic / (stride * mode))
            gain = ratio**2 / np.hypot(1 - ratio**2, 2 * ratio * damping / build_up)
            square = square + (gain * share * weight / (10 * mass)) ** 2
    return 0.35 - square**0.5


def _wire_strengths(wires):
    return (-special.log_ndtr(-wires)) ** 0.125


def stay_cable(wires, batch, loss, dead, traffic):
    """Daniels' bundle of 146 brittle, corroded Weibull wires."""
    surviving = _column(np.arange(146, 0, -1) / 146, batch)
    bundle = (surviving * np.sort(_wire_strengths(wires), axis=0)).max(axis=0)
    return bundle * batch * np.maximum(1 - loss, 0) - 0.41 * (dead + traffic)


@functools.cache
def _ground_motions():
    """400 steps of 0.025 s for each of 120 variables: Clough and Penzien's spectrum, enveloped."""
    time, omega = 0.025 * np.arange(400)[:, None], 0.55 * np.arange(0.5, 60)
    soil, cut = (omega / 15) ** 2, (omega / 1.5) ** 2
    power = (1 + 1.44 * soil) / ((1 - soil) ** 2 + 1.44 * soil)
    power *= cut**2 / ((1 - cut) ** 2 + 1.44 * cut)
    envelope = np.minimum(1, time**2 / 2.25) * np.exp(-(time - 6).clip(0) / 2)
    waves = envelope * (power / power.sum()) ** 0.5 * np.exp(1j * omega * time)
    return np.hstack([waves.real, waves.imag])


def seismic_drift(noise, stiffness, strength, intensity, damping):
    """The peak drift ratio of six yielding storeys with P-delta, in a random earthquake."""
    dt, storeys = 0.025, np.eye(6) - np.eye(6, k=-1)
    k = stiffness * _column([1000, 950, 850, 720, 560, 380], damping)
    cap = 0.95 * strength * _column([12, 11.4, 10.2, 8.4, 6.2, 3.6], damping)
    hardening = 0.05 * k - _column(np.arange(6, 0, -1) * 9.81 / 3.2, damping)
    coupling, decay, elastic = dt * storeys @ storeys.T, 1 - 14.4 * dt * damping, 0.95 * dt * k
    drift = speed = spring = peak = 0 * k
    for shake in dt * intensity * (_ground_motions() @ noise):
        speed = decay * speed - coupling @ (spring + hardening * drift)
        speed[0] -= shake
        drift = drift + dt * speed
        spring = np.minimum(cap, np.maximum(-cap, spring + elastic * speed))
        peak = np.maximum(peak, np.abs(drift))
    return 0.028 - peak.max(axis=0) / 3.2


# Stand-ins that an engineer would have at hand. Each has a pf far from the true one.


def linear_oscillator(pulses):
    """For the Duffing oscillator: no hardening, and a guessed stiffness."""
    return 0.42 - (_linear_response() @ pulses).max(axis=0).clip(0)


@functools.cache
def _linear_response():
    x, v, history = np.zeros(100), np.zeros(100), []
    for pulse in np.eye(100):
        for _ in range(4):
            v = v + 0.0125 * (4 * pulse - 0.2 * np.pi * v - 4.3 * np.pi**2 * x)
            x = x + 0.0125 * v
        history.append(x)
    return np.array(history)


def one_storey(noise, stiffness, strength, intensity, damping):
    """For the six storeys: a single yielding oscillator, which is a poor likeness."""
    k, cap = 52 * stiffness.mean(axis=0), 2.3 * strength.min(axis=0)
    sway = speed = spring = peak = 0 * k
    for shake in intensity * (_ground_motions() @ noise):
        speed = speed - 0.025 * (14.4 * damping * speed + spring + 0.02 * k * sway + shake)
        sway = sway + 0.025 * speed
        spring = np.minimum(cap, np.maximum(-cap, spring + 0.025 * k * speed))
        peak = np.maximum(peak, np.abs(sway))
    return 0.028 - peak / 8


def mean_wire(wires, batch, loss, dead, traffic):
    """For the cable: the wires' mean strength, less a quarter for brittleness."""
    bundle = 0.75 * _wire_strengths(wires).mean(axis=0)
    return bundle * batch * (1 - loss) - 0.41 * (dead + traffic)


def _ln(mean, cov):
    return rf.Lognormal(mean, cov=cov)


def _gumbel(mean, cov):
    return rf.Gumbel(mean, cov=cov)


def _structure(model, distributions, pf, runs, **more):
    """The distributions are in the order of the model's arguments."""
    names = model.__code__.co_varnames[: model.__code__.co_argcount]
    return Structure(dict(zip(names, distributions, strict=True)), model, pf, runs, **more)


N = rf.Normal
_MASSES = STRUCTURES["two masses"]

# fmt: off
ENGINEERING = {
    "punching": _structure(punching, [
        _ln(36, 0.16), N(205, 10), N(2.2, 0.06), _ln(560, 0.05), N(0.7, 0.06), _gumbel(0.3, 0.35),
        N(40, 50), _ln(1.12, 0.13), _ln(1.1, 0.14), _ln(1.15, 0.17),
    ], 4.568e-7, 250),
    "dike piping": _structure(dike_piping, [
        _gumbel(2.6, 0.13), N(0, 0.1), _ln(4, 0.2), N(17, 0.7), N(0.65, 0.08), _ln(22, 0.15),
        _ln(3e-4, 0.5), _ln(2.3e-4, 0.12), _ln(1, 0.1), _ln(0.5, 0.2), _ln(1, 0.1), _ln(1, 0.12),
    ], 1.093e-6, 350),
    "pile settlement": _structure(pile_settlement, [
        [_ln(1, 0.35)] * 10, _ln(3000, 0.35), _ln(1, 0.4), _ln(3e7, 0.1), N(0.7, 0.07),
        _gumbel(0.3, 0.3),
    ], 4.48e-4, 400),
    "first ply": _structure(first_ply, [
        _ln(1.35e5, 0.05), _ln(9500, 0.07), _ln(5000, 0.08), N(0.125, 0.004), _ln(1900, 0.08),
        _ln(1100, 0.13), _ln(55, 0.13), _ln(210, 0.1), _ln(80, 0.07), [N(0, 1.5)] * 4,
        [N(20, 50), N(0, 40), N(0, 28)],
    ], 9.536e-5, 450, system="series"),
    "slope circles": _structure(slope_circles, [
        [N(0, 1)] * 60, N(18, 0.9), _gumbel(10, 0.3), _ln(1, 0.05),
    ], 2.933e-3, 1200),
    "two masses, stronger": replace(
        _MASSES, variables=_MASSES.variables | {"capacity": _ln(21.5, 0.1)}, pf=4.47e-5, runs=700
    ),
    "paris inspected": _structure(paris_inspected, [
        _ln(0.15, 0.66), _ln(2.5e-13, 0.54), _ln(100, 0.25), _ln(1, 0.15), _ln(1, 0.1),
        _ln(1, 0.15), _ln(2.5, 0.6), _ln(0.15, 0.66),
    ], 8.257e-4, 1500),
    "braced buckling": _structure(braced_buckling, [
        [N(0, 5), N(0, 2.5), N(0, 1)], _ln(2.1e5, 0.03), _ln(390, 0.07), N(1, 0.03),
        _ln(1300, 0.3), N(0.6, 0.06), _gumbel(0.4, 0.25),
    ], 2.484e-5, 2000, on_error="failure"),
    "footbridge": _structure(footbridge, [
        _ln(1.25e10, 0.1), _ln(1400, 0.06), _ln(0.007, 0.35), N(1.87, 0.186), _ln(750, 0.17),
        _ln(1, 0.16), _ln(0.07, 0.4), N(0.72, 0.07),
    ], 1.226e-3, 4000),
    "stay cable": _structure(stay_cable, [
        [N(0, 1)] * 146, _ln(1, 0.04), _ln(0.06, 0.4), N(0.75, 0.04), _gumbel(0.25, 0.15),
    ], 8.783e-7, 3000),
    "seismic drift": _structure(seismic_drift, [
        [N(0, 1)] * 120, [_ln(1, 0.1)] * 6, [_ln(1, 0.1)] * 6, _ln(0.8, 0.3), _ln(0.04, 0.3),
    ], 3.346e-3, 15_000),
}
# fmt: on

_DUFFING = STRUCTURES["duffing"]
WITH_STAND_INS = {
    "duffing, guided": Structure(
        _DUFFING.variables,
        _DUFFING.case(worst_only=True).problem.limit_state,
        _DUFFING.pf,
        500,
        low_fidelity=linear_oscillator,
    ),
    "stay cable, guided": replace(ENGINEERING["stay cable"], runs=1500, low_fidelity=mean_wire),
    "seismic drift, guided": replace(
        ENGINEERING["seismic drift"], runs=9000, low_fidelity=one_storey
    ),
}
