"""Further structural models of our own, of the same kinds as those in `structures`.

Each pf is from plain or importance sampling in NumPy, to about 2 %. Every model takes one run, or
many on the last axis.
"""

import numpy as np

import relframe as rf

from .structures import Structure


def fatigue_crack(flaw, growth, stress, geometry, toughness, cycles):
    """The cycles that a crack takes to reach its critical depth by Paris's law, less those met."""
    critical = (toughness / (4 * geometry * stress)) ** 2 / np.pi
    rate = growth * (geometry * stress * np.pi**0.5) ** 3
    return 2 * (flaw**-0.5 - critical**-0.5) / rate - cycles


def frame_sway(columns, beams, wind, weight):
    """The roof sway of four storeys, which their weight amplifies."""
    sway = 0.0
    for storey in range(4):
        stiffness = 1 / (1 / columns[storey] + 1 / beams[storey])
        weight_above = (3 - storey) * weight[0] + weight[1] + weight[2]
        sway = sway + wind[storey:].sum(axis=0) / (stiffness - weight_above / 3.5)
    return 0.04 - sway


_SLICE_ANGLES = np.radians(np.linspace(-12, 52, 9))
_SLICE_AREAS = np.array([3, 8, 12, 15, 17, 17, 15, 11, 4.0])


def slope(cohesion, friction, unit_weight, pore_ratio, quake):
    """The safety factor of a slip circle by the ordinary method of slices, less one."""
    sin, cos = np.sin(_SLICE_ANGLES), np.cos(_SLICE_ANGLES)
    grip = np.tan(np.radians(friction))
    normal = (1 - pore_ratio) * ((_SLICE_AREAS * cos) @ grip) - quake * (
        (_SLICE_AREAS * sin) @ grip
    )
    driving = _SLICE_AREAS @ sin + quake * (_SLICE_AREAS @ cos)
    return (2.5 / cos @ cohesion / unit_weight + normal) / driving - 1


_HANGERS = np.linspace(-1, 1, 8)


def hung_deck(area, strength, loads):
    """The stress margins of eight elastic hangers that carry a rigid deck."""
    total, first, second = (_HANGERS**power @ area for power in range(3))
    force, moment = loads.sum(axis=0), np.array([-0.7, 0.1, 0.8]) @ loads
    determinant = total * second - first**2
    drop = (second * force - first * moment) / determinant
    tilt = (total * moment - first * force) / determinant
    return strength - drop - np.multiply.outer(_HANGERS, tilt)


def frame_mechanisms(column, beam, gravity, wind):
    """Internal less external work in six mechanisms of a two-bay frame with fixed feet."""
    left, middle, right = column
    first, second = beam
    sway, sag = 4 * wind, 3 * gravity
    return np.array(
        [
            left + 3 * first - sag[0],
            right + 3 * second - sag[1],
            2 * (left + middle + right) - sway,
            left + 2 * middle + 2 * right + 4 * first - sway - sag[0],
            2 * left + middle + 2 * right + first + 3 * second - sway - sag[1],
            left + middle + 2 * right + 4 * first + 3 * second - sway - sag[0] - sag[1],
        ]
    )


def _field_modes(distances, terms):
    """The leading terms of a field with exponential correlation, at scaled distances."""
    variances, shapes = np.linalg.eigh(np.exp(-distances))
    return (shapes * np.sign(shapes[0]) * variances**0.5)[:, ::-1][:, :terms]


_STATIONS = np.linspace(0, 1, 161)[1::2]
_SOIL_MODES = _field_modes(np.abs(np.subtract.outer(_STATIONS, _STATIONS)) / 0.1, 50)
_WAVES = np.pi * np.arange(1, 9)
_SINES = np.sin(np.outer(_WAVES, _STATIONS))


def beam_on_soil(xi, load):
    """The settlement under a point load of a pinned beam on a lognormal bed, by Ritz's method."""
    bed = 4000 * np.exp(0.5 * _SOIL_MODES @ xi)
    stiffness = np.tensordot(bed, _SINES[:, None] * _SINES, (0, 2)) / len(_STATIONS)
    at_load = np.sin(0.4 * _WAVES)
    flexibility = np.linalg.inv(stiffness + np.diag(_WAVES**4 / 2)) @ at_load @ at_load
    return 1.6 - 1000 * load * flexibility


_ROWS, _COLUMNS = np.divmod(np.arange(72), 12)
_GAPS = np.hypot(np.subtract.outer(_ROWS, _ROWS) / 1.5, np.subtract.outer(_COLUMNS, _COLUMNS) / 4)
_GROUND_MODES = _field_modes(_GAPS, 70)


def seepage(xi, head):
    """The flow through 6 by 12 cells of lognormal permeability, by finite volumes."""
    resistance = np.exp(-0.8 * _GROUND_MODES @ xi).T.reshape(*np.shape(head), 6, 12)
    along = 2 / (resistance[..., 1:] + resistance[..., :-1])
    across = 2 / (resistance[..., 1:, :] + resistance[..., :-1, :])
    identity, differences = np.eye(6), np.diff(np.eye(6), axis=0)

    # The conductance to the outlet, condensed one column of cells at a time
    conductance = identity * 2 / resistance[..., :1]
    for column in range(12):
        conductance = conductance + differences.T @ (across[..., [column]] * differences)
        link = 1 / along[..., [column]] if column < 11 else resistance[..., [column]] / 2
        conductance = np.linalg.inv(np.linalg.inv(conductance) + identity * link)
    return 1.7 - head * conductance.sum(axis=(-1, -2))


_LAGS = 0.1 * np.maximum(np.subtract.outer(np.arange(1, 61), np.arange(60)), 0)
_IMPULSE_RESPONSE = np.exp(-0.25 * _LAGS) * np.sin(5 * _LAGS)


def linear_oscillator(pulses):
    """A margin against a barrier on either side, at each of 60 instants."""
    x = _IMPULSE_RESPONSE @ pulses
    return 11.5 - np.concatenate([x, -x])


def yielding_oscillator(pulses, yield_drift):
    """The peak drift of an elastic, perfectly plastic oscillator of 1 Hz."""
    omega, dt = 2 * np.pi, 0.025
    x = v = elastic = peak = 0.0
    for pulse in pulses:
        for _ in range(3):
            v = v + dt * (3 * pulse - 0.1 * omega * v - omega**2 * elastic)
            x = x + dt * v
            elastic = np.minimum(np.maximum(elastic + dt * v, -yield_drift), yield_drift)
        peak = np.maximum(peak, np.abs(x))
    return 0.45 - peak


def gap_closure(gap, heating, braking, bearing, abutment, speed, strength):
    """The force on a bridge pier, which jumps when the deck closes its joint and strikes."""
    travel = 6e-4 * heating + braking / bearing
    impact = speed * abutment**0.5 + 0.2 * abutment * (travel - gap)
    return strength - braking - np.where(travel > gap, impact, 0)


def pushover(strength, ultimate_drift, shear):
    """The peak resistance of six walls that yield, and then break at their ultimate drifts."""
    peaks = [
        (np.minimum(60 * drift, strength) * (ultimate_drift >= drift)).sum(axis=0)
        for drift in ultimate_drift
    ]
    return np.max(peaks, axis=0) - shear


def noisy_plate(E, thickness, width, length, pressure, point_load):
    """The sag of a plate in millimetres, with a mesh error of 2 % and printed to one decimal."""
    rigidity = E * thickness**3 / 10.92
    load = 16 * pressure / np.pi**2 + 4 * point_load / (width * length)
    sag = 1000 * load / (np.pi**4 * rigidity * (width**-2 + length**-2) ** 2)
    mesh_error = 0.028 * np.sin(1e5 * (width + 2 * length + 70 * thickness))
    return 10 - np.round(sag * (1 + mesh_error), 1)


def brittle_weld(yield_stress, modulus, dead, live, toughness, flaw, residual):
    """A girder yields, or its weld fractures. Near the means, yielding has the lesser margin."""
    stress = (dead + live) / modulus
    intensity = (0.2 * stress + residual) * (np.pi * flaw) ** 0.5
    return np.minimum(1 - stress / yield_stress, 12 * (1 - intensity / toughness))


def collapsing_column(E, inertia, axial, lateral, bow, strength):
    """The stress margin of a bowed column. There is no solution, and so NaN, once it buckles."""
    reserve = 1 - axial / (np.pi**2 * E * inertia / 36)
    moment = (axial * bow + 1.5 * lateral) / np.where(reserve > 0, reserve, np.nan)
    return strength - axial / 8e-3 - moment / 6e-4


def _lognormal(mean, cov):
    return rf.Lognormal(mean, cov=cov)


def _gumbel(mean, cov):
    return rf.Gumbel(mean, cov=cov)


_U = rf.Normal(0, 1)
_CRACK = {
    "flaw": _lognormal(5e-4, 0.4),
    "growth": _lognormal(5e-12, 0.35),
    "stress": _lognormal(50, 0.12),
    "geometry": rf.Normal(1.12, 0.05),
    "toughness": rf.Normal(90, 9),
    "cycles": _lognormal(1.8e6, 0.1),
}
_STOREYS = {
    "columns": [_lognormal(4e4, 0.12)] * 4,
    "beams": [_lognormal(3e4, 0.18)] * 4,
    "wind": [_gumbel(30, 0.3)] * 4,
    "weight": [rf.Normal(1500, 150), rf.Normal(900, 90), _gumbel(300, 0.4)],
}
_SLOPE = {
    "cohesion": [_lognormal(15, 0.3)] * 9,
    "friction": [_lognormal(30, 0.1)] * 9,
    "unit_weight": rf.Normal(19, 1),
    "pore_ratio": rf.Normal(0.2, 0.05),
    "quake": _lognormal(0.05, 0.4),
}
_DECK = {
    "area": [_lognormal(1, 0.08)] * 8,
    "strength": [_lognormal(100, 0.09)] * 8,
    "loads": [_gumbel(130, 0.2)] * 3,
}
_BAYS = {
    "column": [_lognormal(110, 0.12)] * 3,
    "beam": [_lognormal(150, 0.12)] * 2,
    "gravity": [_gumbel(85, 0.2)] * 2,
    "wind": _gumbel(55, 0.33),
}
_JOINT = {
    "gap": rf.Normal(0.06, 0.006),
    "heating": rf.Normal(25, 7),
    "braking": _gumbel(200, 0.25),
    "bearing": _lognormal(1.2e4, 0.15),
    "abutment": _lognormal(1e5, 0.3),
    "speed": _lognormal(2, 0.25),
    "strength": _lognormal(900, 0.1),
}
_WALLS = {
    "strength": [_lognormal(100, 0.15)] * 6,
    "ultimate_drift": [_lognormal(2.5, 0.35)] * 6,
    "shear": _gumbel(250, 0.2),
}
_PLATE = {
    "E": _lognormal(2.1e11, 0.05),
    "thickness": rf.Normal(0.012, 5e-4),
    "width": rf.Normal(1.2, 0.02),
    "length": rf.Normal(1.8, 0.03),
    "pressure": _gumbel(5e3, 0.25),
    "point_load": _lognormal(3e3, 0.3),
}
_GIRDER = {
    "yield_stress": _lognormal(355, 0.07),
    "modulus": rf.Normal(1, 0.04),
    "dead": rf.Normal(110, 11),
    "live": _gumbel(70, 0.22),
    "toughness": _lognormal(60, 0.2),
    "flaw": _lognormal(3e-3, 0.6),
    "residual": rf.Normal(150, 30),
}
_COLUMN = {
    "E": _lognormal(2.1e8, 0.06),
    "inertia": _lognormal(2e-5, 0.1),
    "axial": _gumbel(480, 0.2),
    "lateral": _lognormal(4, 0.3),
    "bow": _lognormal(0.004, 0.4),
    "strength": _lognormal(3.55e5, 0.07),
}
_BED = {"xi": [_U] * 50, "load": _lognormal(1, 0.15)}
_GROUND = {"xi": [_U] * 70, "head": _gumbel(1, 0.1)}
_SHAKING = {"pulses": [_U] * 50, "yield_drift": _lognormal(0.15, 0.1)}

MORE_STRUCTURES = {
    "fatigue crack": Structure(_CRACK, fatigue_crack, 2.82e-5, 136),
    "frame sway": Structure(_STOREYS, frame_sway, 4.67e-5, 190),
    "slope": Structure(_SLOPE, slope, 4.98e-5, 226),
    "hung deck": Structure(_DECK, hung_deck, 4.76e-3, 490, 10_000),
    "frame mechanisms": Structure(_BAYS, frame_mechanisms, 1.56e-3, 380, 1000),
    "beam on soil": Structure(_BED, beam_on_soil, 6.99e-4, 406),
    "seepage": Structure(_GROUND, seepage, 1.65e-3, 526),
    "linear oscillator": Structure({"pulses": [_U] * 60}, linear_oscillator, 2.10e-3, 900, 40_000),
    "yielding oscillator": Structure(_SHAKING, yielding_oscillator, 2.88e-3, 40_000),
    "gap closure": Structure(_JOINT, gap_closure, 1.81e-3, 1000),
    "pushover": Structure(_WALLS, pushover, 1.17e-3, 1000),
    "noisy plate": Structure(_PLATE, noisy_plate, 2.03e-4, 1000),
    "brittle weld": Structure(_GIRDER, brittle_weld, 3.33e-4, 1000),
    "collapsing column": Structure(_COLUMN, collapsing_column, 6.79e-4, 1000),
}
