"""All that calls SMT: the training of our own kriging, and a user's SMT model."""

import contextlib
import copy
import io
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError

MOST_DIFFERENCES = 2_000_000  # SMT holds one for each new point, run and variable at once
MOST_TRAINING_DIFFERENCES = 20_000_000  # and one for each pair of runs and variable


def trained_factor(
    x: Array, y: Array, correlation: Callable[[Array], Array], nugget: float
) -> Array | None:
    """Trains SMT's KRG, and gives the Cholesky factor of its correlation matrix; or None if that is
    singular, or if SMT would need too much memory.

    `correlation` takes squared distances in x. SMT's own search for theta and its predictor take 10
    to 1,000 times longer than ours, so x comes scaled by theta, and we predict from the factor.
    """
    from smt.kernels import KernelName  # takes a second, and loads pyplot
    from smt.surrogate_models import KRG

    if len(x) < 3 or len(x) * x.size / 2 > MOST_TRAINING_DIFFERENCES:
        return None

    class Radial(KernelName):
        def __call__(self, d: Array, *_: Any, **__: Any) -> Array:
            return correlation(d**2 @ model.X_scale**2)[:, None]  # SMT standardises x

    model = KRG(
        corr=Radial(np.ones(x.shape[1])),
        hyper_opt="NoOp",
        n_start=1,
        nugget=nugget,
        print_global=False,
        seed=0,
    )
    model.set_training_values(x, y)
    with _silence(), contextlib.suppress(ValueError, KeyError, np.linalg.LinAlgError):
        model.train()
        return model.optimal_par["C"]
    return None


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
            with _silence():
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
        with _silence():
            mean = np.concatenate([self._trained.predict_values(b).ravel() for b in blocks])
            variance = np.concatenate([self._trained.predict_variances(b).ravel() for b in blocks])
        return self._centre + self._unit * mean, self._unit * np.sqrt(variance.clip(min=0))


@contextlib.contextmanager
def _silence() -> Iterator[None]:
    """SMT prints and warns about trial hyperparameters, even with `print_global` off."""
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
