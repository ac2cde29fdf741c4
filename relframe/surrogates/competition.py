"""Surrogates compete on runs that they have not seen, and the best one leads."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from ..arrays import Array
from .network import Classifier
from .training import GaussianProcess, Surrogate, Training, censor
from .warp import Warp

FACTORS = np.geomspace(0.2, 30, 36)  # by which a surrogate's standard deviation may be out
MEMORY = 0.5  # the weight of each round, beside a later one of at least so many runs:
FULL_ROUND = 4
# In runs. Values tell the size of an error when signs are too few, but only signs matter to pf.
VALUES_WORTH = 12
OUT_OF_RUNNING = 6.0  # in log-likelihood. One so far behind waits until the runs have doubled


@dataclass
class Competitor:
    """`losses` has the negative log-likelihood of the unseen runs, for each of `FACTORS`.

    One that `always_runs` is fitted in each round, however far it is `behind`.
    """

    surrogate: Surrogate
    fewest_runs: int = 0
    most_runs: float = np.inf
    fitted_at: int = 0
    losses: Array = field(default_factory=lambda: np.log(FACTORS / 1.5) ** 2)
    behind: float = np.inf
    always_runs: bool = False

    @property
    def factor(self) -> float:
        chances = special.softmax(-self.losses)
        return float(np.exp(chances @ np.log(FACTORS)))


class Competition:
    """The `process` always runs, and chooses the warp in which all of them work."""

    def __init__(self, process: GaussianProcess, others: Sequence[Competitor] = ()) -> None:
        self.process = process
        self._candidates = [Competitor(process, behind=0.0, always_runs=True), *others]
        self._running: list[Competitor] = []
        self._n_judged = 0

    def fit(self, training: Training) -> None:
        """To values as the model gave them. Whatever is new first judges the earlier fits."""
        self._levels = training.levels[:, 0]
        y, censored = censor(training.y, self._levels)
        training = replace(training, y=y, censored=censored)
        if self._running and len(training) > (seen := self._running[0].fitted_at):
            self._judge(self._warped(training)[seen:])
        self.warp: Warp = self.process.tune(training)
        warped = self._warped(training)
        self._running = [c for c in self._candidates if self._is_due(c, training)]
        for candidate in self._running:
            candidate.surrogate.fit(warped)
            candidate.fitted_at = len(training)
        self.leader = min(self._running, key=lambda candidate: candidate.behind)

    @property
    def name(self) -> str:
        return self.leader.surrogate.name

    @property
    def has_values(self) -> bool:
        """Whether the leader predicts more than a side."""
        return not isinstance(self.leader.surrogate, Classifier)

    @property
    def is_calibrated(self) -> bool:
        """Whether enough unseen runs have shown how far to trust a surrogate."""
        return self._n_judged >= 6

    def _is_due(self, candidate: Competitor, training: Training) -> bool:
        is_unfit = isinstance(candidate.surrogate, Classifier) and not training.one_level
        if is_unfit or len(training) > candidate.most_runs:
            return False
        is_close = candidate.behind < OUT_OF_RUNNING or candidate.always_runs
        return is_close or len(training) >= max(2 * candidate.fitted_at, candidate.fewest_runs)

    def _warped(self, training: Training) -> Training:
        warped = training.warped(self.warp)
        sizes = np.abs(warped.y[training.is_measured])
        gap = np.quantile(sizes, 0.05, axis=0) + 1e-6 if len(sizes) > 2 else 1.0
        return replace(warped, y=warped.y + training.censored * gap)

    def _judge(self, unseen: Training) -> None:
        losses = [_losses(*c.surrogate.predict(unseen.inputs), unseen) for c in self._running]
        self._n_judged += len(unseen)
        memory = MEMORY ** min(len(unseen) / FULL_ROUND, 1)
        by_values = [
            by_value.min()
            for candidate, (_, by_value) in zip(self._running, losses, strict=True)
            if not isinstance(candidate.surrogate, Classifier)
        ]
        for candidate, (by_side, by_value) in zip(self._running, losses, strict=True):
            if isinstance(candidate.surrogate, Classifier):  # it must be clearly better by sides
                by_value = np.array(min(by_values, default=0) + 2)
            loss = by_side + by_value
            prior = np.log(FACTORS / 1.5) ** 2
            candidate.losses = prior + memory * (candidate.losses - prior) + loss - loss.min()
            before = memory * candidate.behind if candidate.behind < OUT_OF_RUNNING else 1.0
            candidate.behind = before + loss.min()
        least = min(candidate.behind for candidate in self._running)
        for candidate in self._running:
            candidate.behind -= least

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        """By the leader, in warped units, with the standard deviation that its record bears out."""
        mean, std = self.leader.surrogate.predict(inputs)
        return mean, std * self.leader.factor

    def mean(self, inputs: Array) -> Array:
        """The first of those two, which a surrogate may have a quicker way to."""
        leader = self.leader.surrogate
        return leader.mean(inputs) if hasattr(leader, "mean") else leader.predict(inputs)[0]


def _losses(mean: Array, std: Array, unseen: Training) -> tuple[Array, Array]:
    """Of the runs' sides of the nearest level, and of their values: for each of `FACTORS`."""
    margins = np.array([unseen.join(unseen.y - level) for level in unseen.levels])
    levels = unseen.levels[np.abs(margins).argmin(axis=0)]
    sides = np.where(unseen.join(unseen.y - levels) > 0, 1, -1)
    scores = sides * unseen.join((mean - levels) / std)
    by_side = -np.log(1e-3 + special.ndtr(np.outer(1 / FACTORS, scores))).sum(axis=1)
    nearest = np.arange(len(unseen)), np.abs(unseen.y - levels).argmin(axis=1)
    measured = unseen.censored[nearest] == 0
    errors, std = (unseen.y - mean)[nearest][measured], np.outer(FACTORS, std[nearest][measured])
    by_value = np.log(std) + 3 * np.log1p((errors / (0.8 * std)) ** 2 / 5)  # Student's t
    return by_side, by_value.sum(axis=1) * min(1, VALUES_WORTH / len(unseen))
