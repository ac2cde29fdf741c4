"""A variable whose value, or whose mean, the designer chooses."""

from collections.abc import Callable

from .. import checks
from ..errors import InputError
from .distributions.base import Distribution
from .distributions.derived import truncate
from .distributions.families import Normal
from .distributions.family import Family
from .tolerance import ToleranceTable


class Design:
    """A design variable. With `std` or `cov` it is random, and the design value is its mean.

    Parameters
    ----------
    start
        The value that `optimize` starts from.
    bounds
        The least and the greatest value. Equal bounds fix it.
    std
        A number, a function of the design value, or a `ToleranceTable`.
    cov
        In place of `std`, the standard deviation as a share of the design value.
    family
        A distribution class that takes a mean and a standard deviation.
    lower, upper
        Limits that the scatter never passes, as where parts are inspected. They are values of the
        variable itself. The design value and the spread are those before this truncation.
    """

    @checks.known_keywords
    def __init__(
        self,
        start: float,
        bounds: tuple[float, float],
        std: float | Callable[[float], float] | None = None,
        cov: float | None = None,
        family: type[Family] = Normal,
        *,
        lower: float | None = None,
        upper: float | None = None,
    ) -> None:
        self.start = checks.finite("The start of Design", start)
        limits = checks.vector("bounds", bounds).tolist()
        if len(limits) != 2 or limits[0] > limits[1]:
            raise InputError(f"bounds must be (lower, upper) with lower <= upper, not {bounds!r}.")
        self.bounds = (limits[0], limits[1])
        if not limits[0] <= self.start <= limits[1]:
            raise InputError(f"The start {self.start:g} is outside the bounds {self.bounds}.")
        if std is not None and cov is not None:
            raise InputError("Design takes std or cov, not both.")
        if not (isinstance(family, type) and issubclass(family, Family)):
            raise InputError(f"family must be a class such as relframe.Lognormal, not {family!r}.")
        self.std, self.cov, self.family = std, cov, family
        self.is_random = bool(callable(std) or std or cov)
        self.lower, self.upper = lower, upper
        self._limits = {n: v for n, v in (("lower", lower), ("upper", upper)) if v is not None}
        if self._limits and not self.is_random:
            raise InputError(
                "lower and upper limit the scatter of a Design, so they need std or cov. "
                "The design value is limited by bounds."
            )
        for value in (self.start, *self.bounds):
            try:
                self.at(value)
            except InputError as error:
                raise InputError(f"Design cannot take the value {value:g}: {error}") from None

    def at(self, value: float, stepped: bool = False) -> Distribution | float:
        """The variable at this design value."""
        if not self.is_random:
            return value
        std: float | None
        if stepped and isinstance(self.std, ToleranceTable):
            std = self.std.stepped(value)
        elif self.cov is not None:
            std = checks.positive("cov", self.cov) * abs(value)
        else:
            std = self.std(value) if callable(self.std) else self.std
        variable = self.family(mean=value, std=std)
        # A spread that vanishes at one design must not change the number of random variables
        if not variable.std:
            variable = self.family(mean=value, std=1e-9 * max(map(abs, (*self.bounds, 1e-9))))
        return truncate(variable, **self._limits) if self._limits else variable

    def __repr__(self) -> str:
        spread = (
            f", cov={self.cov}" if self.cov else f", std={getattr(self.std, '__name__', self.std)}"
        )
        details = f"{spread}, family={self.family.__name__}" * self.is_random
        details += "".join(f", {name}={limit:.10g}" for name, limit in self._limits.items())
        return f"Design({self.start:.10g}, bounds={self.bounds}{details})"
