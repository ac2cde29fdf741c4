"""A surrogate that the user gives: an SMT model, or any object with `fit` and `predict`."""

import copy
from typing import Any

import numpy as np
from scipy.spatial import distance

from ..arrays import Array
from ..errors import InputError
from .covariance import smt_silenced
from .training import Training
from .warp import Warp, plain

MOST_DIFFERENCES = 2_000_000  # SMT holds one for each new point, run and variable at once
PROTOCOL = "A surrogate has fit(u, y), and predict(u), which returns (mean, std)."


def is_smt_model(model: object) -> bool:
    return hasattr(model, "set_training_values") and hasattr(model, "supports")


class SmtModel:
    """Gives SMT's interface the shape of `fit` and `predict`, for one response."""

    def __init__(self, untrained: Any) -> None:
        self._name = type(untrained).__name__
        if not untrained.supports["variances"]:
            raise InputError(
                f"SMT's {self._name} predicts no variances, which active learning needs. "
                "Use KRG or KPLS."
            )
        self._untrained = untrained
        self._trained: Any = None

    def rehearse(self, n_runs: int, n_variables: int) -> None:
        """Fit made-up runs, so that a model that cannot serve is refused before any is paid for."""
        x = np.random.default_rng(0).standard_normal((n_runs + 1, n_variables))
        self.fit(x[1:], np.sin(x[1:]).sum(axis=1))
        try:
            usable = np.isfinite(self.predict(x[:1])).all()
        except Exception as error:
            raise InputError(f"SMT's {self._name} could not predict: {error}") from error
        if not usable:
            raise InputError(f"SMT's {self._name} predicts no numbers from {n_runs} runs.")

    def fit(self, x: Array, y: Array) -> None:
        # SMT takes an output that varies by less than 1e-14 for a constant, whatever its units
        self._centre, self._unit = float(y.mean()), float(np.ptp(y))
        self._rows_at_once = max(MOST_DIFFERENCES // x.size, 1)
        if not self._unit:
            return
        self._trained = copy.deepcopy(self._untrained)  # training changes a model's options
        self._trained.options["print_global"] = False
        try:
            with smt_silenced():
                self._trained.set_training_values(x, (y - self._centre) / self._unit)
                self._trained.train()
        except Exception as error:
            raise InputError(
                f"SMT could not train {self._name} on {len(x)} runs of {x.shape[1]} variables: "
                f"{error}. Use KRG or KPLS, with a constant or linear trend."
            ) from error

    def predict(self, x: Array) -> tuple[Array, Array]:
        if not self._unit:
            return np.full(len(x), self._centre), np.zeros(len(x))
        blocks = np.split(x, range(self._rows_at_once, len(x), self._rows_at_once))
        with smt_silenced():
            mean = np.concatenate([self._trained.predict_values(b).ravel() for b in blocks])
            variance = np.concatenate([self._trained.predict_variances(b).ravel() for b in blocks])
        return self._centre + self._unit * mean, self._unit * np.sqrt(variance.clip(min=0))


class UserSurrogate:
    """Fits copies of the model, so that the one given stays as it was.

    A model of one response is copied for each. One whose `all_responses` is true takes and gives
    matrices.
    """

    name = "your surrogate"
    nugget = 1e-10

    def __init__(self, model: Any) -> None:
        if isinstance(model, type):
            raise InputError(f"surrogate must be an object, not a class: {model.__name__}(...).")
        if is_smt_model(model):
            model = SmtModel(model)
        if not all(callable(getattr(model, name, None)) for name in ("fit", "predict")):
            raise InputError(f"surrogate must be a name, an SMT model or your own. {PROTOCOL}")
        together = getattr(model, "all_responses", False)
        self.model = copy.deepcopy(model) if together else _CopyForEach(model)

    def tune(self, training: Training) -> Warp:
        centre, measured = float(np.median(training.levels)), training[training.is_measured]
        self._warp = Warp.of([plain(y, centre) for y in measured.y.T])
        return self._warp

    def fit(self, training: Training) -> None:
        """The model sees the responses in their own units."""
        self._x = training.inputs
        self.model.fit(self._x.copy(), self._warp.invert(training.y))

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        scale = self._warp.scale
        mean, std = _mean_and_std(self.model.predict(inputs), (len(inputs), len(scale)))
        return self._warp(mean), np.maximum(std / scale, 1e-9)

    def covariance(self, a: Array, b: Array) -> Array:
        """The model gives none, so errors are taken to go together as far as the nearest run."""
        gap_a, gap_b = (distance.cdist(x, self._x, "sqeuclidean").min(axis=1) for x in (a, b))
        return np.exp(-distance.cdist(a, b, "sqeuclidean") / (gap_a[:, None] + gap_b + 1e-12))


class _CopyForEach:
    """A model of all responses, from a model of one."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._copies: list[Any] = []

    def fit(self, x: Array, values: Array) -> None:
        self._copies = self._copies or [copy.deepcopy(self._model) for _ in values.T]
        for model, y in zip(self._copies, values.T, strict=True):
            model.fit(x, y)

    def predict(self, x: Array) -> tuple[Array, Array]:
        answers = [_mean_and_std(model.predict(x), (len(x), 1)) for model in self._copies]
        means, stds = zip(*answers, strict=True)
        return np.hstack(means), np.hstack(stds)


def _mean_and_std(answer: Any, shape: tuple[int, int]) -> tuple[Array, Array]:
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise InputError(f"The surrogate's predict returned no pair. {PROTOCOL}")
    mean, std = (np.asarray(part, dtype=float) for part in answer)
    allowed = [shape, shape[:1]] if shape[1] == 1 else [shape]
    if mean.shape not in allowed or std.shape not in allowed:
        raise InputError(
            f"The surrogate's mean and std must have shape {allowed[-1]}, "
            f"not {mean.shape} and {std.shape}."
        )
    if not (np.isfinite(mean).all() and np.isfinite(std).all() and np.all(std >= 0)):
        raise InputError("The surrogate's mean and std must be finite, and std not negative.")
    return mean.reshape(shape), std.reshape(shape)
