"""What has been learnt about an existing structure."""

import contextlib
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..errors import InputError

Quantity = str | Callable[..., Any]


class Evidence:
    """An observation of a quantity: a function of the variables, or a response of the model."""

    def __init__(self, role: str, quantity: Quantity) -> None:
        if not callable(quantity) and not (isinstance(quantity, str) and quantity):
            raise InputError(
                f"The {role} of {type(self).__name__} must be a function of the variables, or the "
                f"name of one of the model's responses, not {quantity!r}."
            )
        self.quantity = quantity

    def takes_response(self, name: str) -> bool:
        """Whether this is about the named response, alone or as one of an array."""
        return isinstance(self.quantity, str) and self.quantity in (name, name.rpartition("[")[0])

    @property
    def _subject(self) -> str:
        if isinstance(self.quantity, str):
            return repr(self.quantity)
        name = getattr(self.quantity, "__name__", type(self.quantity).__name__)
        arguments = ", ".join(inspect.signature(self.quantity).parameters)
        return f"{'function' if name == '<lambda>' else name}({arguments})"


class Survived(Evidence):
    """The structure came through a test, such as a proof load: `margin` was positive.

    Parameters
    ----------
    margin
        A cheap function that names variables as the limit state does, or the name of one of the
        model's responses, which then plays no other part. If it is an array, all were positive.
    """

    @checks.known_keywords
    def __init__(self, margin: Quantity) -> None:
        super().__init__("margin", margin)

    def __repr__(self) -> str:
        return f"Survived({self._subject})"


class Likelihood(Evidence, ABC):
    """Evidence that makes some values of its quantity likelier than others."""

    @abstractmethod
    def errors(self, values: Array) -> Array:
        """For rows of the quantity's values, rows of r: the likelihood is exp(-|r|^2 / 2)."""


class Measured(Likelihood):
    """A quantity was measured, with an independent normal error.

    Parameters
    ----------
    reading
        What an exact instrument would show: a function or a name, as for `Survived`.
    value
        What was read. A list, if `reading` is an array or was measured several times.
    std
        The standard deviation of the error: one number, or one for each value.
    """

    @checks.known_keywords
    def __init__(self, reading: Quantity, value: Any, std: Any) -> None:
        super().__init__("reading", reading)
        self.value = checks.vector("The value of Measured", value)
        self.std = checks.vector("The std of Measured", std)
        if len(self.std) not in (1, len(self.value)):
            raise InputError(
                f"Measured has {len(self.value)} values and {len(self.std)} of std. Give one std, "
                "or one for each value."
            )
        if self.std.min() <= 0:
            raise InputError(
                f"The std of Measured must be positive, not {self.std.min():g}. It may be as small "
                "as the instrument is precise."
            )

    def errors(self, values: Array) -> Array:
        return (values - self.value) / self.std

    def __repr__(self) -> str:
        value, std = (v.item() if len(v) == 1 else v.tolist() for v in (self.value, self.std))
        return f"Measured({self._subject}, value={value}, std={std})"


class Inspected(Likelihood):
    """An inspection did or did not find a defect.

    Parameters
    ----------
    size
        Of the defect when it was inspected: a function or a name, as for `Survived`. If it is an
        array, each of its places was inspected, with the same outcome.
    pod
        The probability of detection, as a function of the size.
    at
        When it was done, for a mark on the plot of a lifetime. `size` has its own date.
    """

    @checks.known_keywords
    def __init__(
        self,
        size: Quantity,
        pod: Callable[[Any], Any],
        found: bool = False,
        *,
        at: float | None = None,
    ) -> None:
        super().__init__("size", size)
        if not callable(pod):
            raise InputError(
                "The pod of Inspected must be a function of the size, such as "
                f"lambda a: 1 - np.exp(-a / 2), not {pod!r}."
            )
        self.pod, self.found = pod, checks.flag("found", found)
        self.at = None if at is None else checks.finite("at", at)

    def errors(self, values: Array) -> Array:
        chances = self._detection(values)
        if ((chances < -1e-9) | (chances > 1 + 1e-9)).any():
            worst = np.nanargmax(np.abs(chances - 0.5))
            raise InputError(
                f"The pod of {self!r} must lie between 0 and 1, but for a size of "
                f"{values.flat[worst]:g} it is {chances.flat[worst]:g}."
            )
        # A miss is no rarer than 1 - pod resolves, or the error would jump where that rounds to 0
        likelihood = chances.clip(1e-300, 1) if self.found else (1 - chances).clip(1e-16, 1)
        return np.sqrt(-2 * np.log(likelihood))

    def _detection(self, sizes: Array) -> Array:
        with contextlib.suppress(Exception):  # however it objects to arrays
            if np.shape(chances := self.pod(sizes.ravel())) == (sizes.size,):
                return np.reshape(chances, sizes.shape).astype(float)
        try:
            return np.reshape([float(self.pod(a)) for a in sizes.ravel().tolist()], sizes.shape)
        except Exception as error:
            raise InputError(f"The pod of {self!r} failed: {error!r}") from error

    def __repr__(self) -> str:
        when = "" if self.at is None else f", at={self.at:g}"
        return f"Inspected({self._subject}, found={self.found}{when})"


def read_evidence(given: Evidence | Sequence[Evidence] | None) -> tuple[Evidence, ...]:
    """A problem's `given`, checked."""
    if given is None:
        return ()
    pieces = tuple(given) if isinstance(given, list | tuple) else (given,)
    for piece in pieces:
        if not isinstance(piece, Evidence):
            raise InputError(
                "given must be a list of Survived(...), Measured(...) and Inspected(...), but it "
                f"has {piece!r}."
            )
    return pieces  # type: ignore[return-value]
