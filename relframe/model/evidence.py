"""What has been learnt about an existing structure."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from .. import checks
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


class Measured(Evidence):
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

    def __repr__(self) -> str:
        value, std = (v.item() if len(v) == 1 else v.tolist() for v in (self.value, self.std))
        return f"Measured({self._subject}, value={value}, std={std})"


def read_evidence(given: Evidence | Sequence[Evidence] | None) -> tuple[Evidence, ...]:
    """A problem's `given`, checked."""
    if given is None:
        return ()
    pieces = tuple(given) if isinstance(given, list | tuple) else (given,)
    for piece in pieces:
        if not isinstance(piece, Evidence):
            raise InputError(
                f"given must be a list of Survived(...) and Measured(...), but it has {piece!r}."
            )
    return pieces  # type: ignore[return-value]
