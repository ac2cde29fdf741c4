"""Which earlier runs belong to the problem, and whether the model bears them out."""

from collections.abc import Collection, Mapping

import numpy as np

from ...arrays import Array
from ...model.transform import Transform
from ..rounding import HARMLESS_SHARE, is_same_constant, looks_rounded, rounding_error, spreads

# Standard deviations. A run further out tells nothing about any pf that matters, and would set
# the scale of a surrogate; a nearer limit would drop the design points of very safe structures.
FURTHEST = 12.0
SAME_POINT = 1e-3  # in u. Nearer runs add nothing, and their rounding ruins a kriging fit
DISAGREEMENT = 0.05  # of a response's spread, past which runs at one point contradict each other
# Shares of a response's spread. A solver's noise may be this large, and beta moves by about as
# much if it is in truth a change of the model.
NOISE = 0.005
STEEPEST = 3.0  # a response's change, in its spreads, for one spread of an input
FAR_OUT = 10.0  # times the range of the middle 40 %, which is about one standard deviation


class Screening:
    """The rows as x and u, and for each row that is left out, the first reason that applied.

    `inputs` are the table's columns by variable, and `taken` those that the model takes.
    """

    def __init__(
        self, transform: Transform, inputs: Mapping[str, Array], taken: Collection[str], size: int
    ) -> None:
        self.reasons = np.full(size, "", dtype=object)
        self.spreads = spreads(transform)
        self.other_constants: list[str] = []
        self.x = np.tile(transform.to_x(np.zeros(transform.dim)), (size, 1))
        varying = set(transform.columns)
        self.used = [k for k in transform.columns if transform.names[k] in taken]
        for k, name in enumerate(transform.names):
            if name not in inputs:
                continue
            known = np.isfinite(inputs[name])
            if k in varying:
                self.x[known, k] = inputs[name][known]
                self.leave_out("incomplete", ~known & (name in taken))
            elif name in taken and size:
                self._compare_constant(name, k, inputs[name])
        self.u = self._placed(transform)

    @property
    def kept(self) -> Array:
        return np.flatnonzero(self.reasons == "")

    def leave_out(self, reason: str, rows: Array | np.bool_) -> None:
        """`rows` has True for each that the reason applies to."""
        self.reasons[rows & (self.reasons == "")] = reason

    def _compare_constant(self, name: str, k: int, column: Array) -> None:
        """A blank agrees, since a constant is often written only once."""
        values = np.unique(column[~np.isnan(column)]).tolist()
        others = [v for v in values if not is_same_constant(v, self.x[0, k])]
        if others:
            latest = np.maximum.accumulate(np.where(np.isnan(column), 0, np.arange(len(column))))
            self.other_constants.append(name)
            self.leave_out("other_constants", np.isin(column[latest], others))

    def include(self, other: "Screening") -> None:
        """Count as used the rows that were so at another value of a constant."""
        vague = (self.reasons == "other_constants") & (other.reasons != "other_constants")
        self.reasons = np.where(vague, other.reasons, self.reasons)
        self.other_constants = list(dict.fromkeys(self.other_constants + other.other_constants))

    def _placed(self, transform: Transform) -> Array:
        u = np.full((len(self.x), transform.dim), np.nan)
        if not len(self.kept):
            return u
        with np.errstate(all="ignore"):
            u[self.kept] = transform.to_u(self.x[self.kept])
            self.leave_out("outside", ~(np.abs(u) <= FURTHEST).all(axis=1))
            # Nor can every x be reached: a discrete variable has gaps, and a field few modes
            back = self.x.copy()
            if len(self.kept):
                back[self.kept] = transform.to_x(u[self.kept])
            misses = np.abs(back - self.x) > HARMLESS_SHARE * self.spreads
        self.leave_out("outside", misses[:, self.used].any(axis=1))
        return u

    def leave_out_repeats(self, values: Array, active: Array) -> None:
        """Keep the first of the runs at one point, or none if their values disagree."""
        kept = self.kept
        if not len(kept):
            return
        cells = np.round(self.u[kept][:, active] / SAME_POINT) + 0.0
        _, first, group = np.unique(cells, axis=0, return_index=True, return_inverse=True)
        leader = kept[first[group.ravel()]]
        with np.errstate(invalid="ignore"):
            gaps = np.abs(values[kept] - values[leader])
        disputed = leader[(gaps > DISAGREEMENT * response_spreads(values[kept])).any(axis=1)]
        self.reasons[kept[leader != kept]] = "duplicate"
        self.reasons[kept[np.isin(leader, disputed)]] = "conflicting"


def response_spreads(values: Array) -> Array:
    """For each column, a spread that a few wild values do not inflate; else its size."""
    found = []
    for column in values.T:
        finite = column[np.isfinite(column)]
        if not len(finite):
            found.append(0.0)
            continue
        deviations = np.abs(finite - np.median(finite))
        typical = np.quantile(deviations, 0.9, method="lower") / 1.645  # as for a normal sample
        found.append(typical or deviations.max() or abs(finite[0]))
    return np.array(found)


def standing_out(values: Array) -> Array:
    """Which values may be marks of a failed run, such as -999 or 1e30, and no responses.

    They lie far from the rest, or less far if several rows have the very same value.
    """
    if len(values) < 5:
        return np.zeros(values.shape, bool)
    low, high = np.quantile(values, [0.3, 0.7], axis=0, method="nearest")
    with np.errstate(all="ignore"):
        distance = np.maximum(low - values, values - high) / (high - low)
    shared = np.zeros(values.shape, bool)
    for extreme in (values == values.min(axis=0), values == values.max(axis=0)):
        shared |= extreme & (extreme.sum(axis=0) > 1)
    return (high > low) & (distance > np.where(shared, FAR_OUT / 3, FAR_OUT))


def disagreeing(fresh: Array, row: int, values: Array, x: Array, x_spreads: Array) -> Array:
    """The columns in which a fresh run differs from the table's row by more than rounding.

    The table's run may have been made at inputs that were rounded only afterwards.
    """
    shifts = [
        rounding_error(column[row], column) / spread
        for column, spread in zip(x.T, x_spreads, strict=True)
        if spread > 0 and looks_rounded(column)
    ]
    from_inputs = min(STEEPEST * max(shifts, default=0.0), HARMLESS_SHARE)
    spreads = response_spreads(values)
    stated = values[row]
    with np.errstate(invalid="ignore"):
        gaps = np.where(fresh == stated, 0.0, np.abs(fresh - stated))
    allowed = (NOISE + from_inputs) * spreads + 1e-9 * np.abs(
        np.nan_to_num(stated, posinf=0, neginf=0)
    )
    for k in np.flatnonzero(np.isfinite(stated) & (gaps > allowed)):
        # Round numbers may as well be exact, so only so much is put down to rounding
        most = max(HARMLESS_SHARE * spreads[k], 0.005 * abs(stated[k]))
        allowed[k] += min(rounding_error(stated[k], values[:, k]), most)
    return np.flatnonzero(~np.isnan(stated) & ~(gaps <= allowed))
