"""A method with its options, put to several levels or several values of a constant."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..abilities import takes_targets
from ..checks import options_of
from ..errors import InputError, NotConverged
from ..estimate import Answer, Estimate, SweptConstant, Target
from ..evaluation.budget import Cost
from ..evaluation.limit_state import LimitState
from ..registry import Plugin
from ..sampling.sample_size import USUAL_TARGET_COV


@dataclass(frozen=True)
class MethodCall:
    """Gives its answers one by one, so that an interruption loses only the one in hand."""

    name: str
    function: Plugin
    options: dict[str, Any] = field(default_factory=dict)
    warm: bool = True

    @property
    def over_constant(self) -> Plugin | None:
        return getattr(self.function, "over_constant", None)

    def tightened(self, factor: float) -> "MethodCall":
        """The same call, with whichever option sets its precision multiplied by `factor`."""
        declared = options_of(self.function)
        precision = {
            name: factor * (self.options.get(name) or declared[name].default or USUAL_TARGET_COV)
            for name in ("target_error", "target_cov", "tolerance")
            if name in declared and factor < 1
        }
        return replace(self, options=self.options | precision)

    def at_targets(self, g: LimitState, targets: Sequence[Target]) -> Iterator[Answer]:
        if not takes_targets(self.function):
            yield from (self.alone(g, target) for target in targets)
            return
        estimates = self._checked(lambda: self.function(g, targets, **self.options), len(targets))
        for target, estimate in zip(targets, estimates, strict=True):
            yield Answer(g, target, estimate)

    def over_family(self, family: SweptConstant, target: Target) -> Iterator[Answer]:
        together = self.over_constant
        if together is None or not self.warm:
            yield from (self.alone(g, target) for g in family.limit_states)
            return
        count = len(family.values)
        estimates = self._checked(lambda: together(family, target, **self.options), count)
        for g, estimate in zip(family.limit_states, estimates, strict=True):
            yield Answer(g, target, estimate)

    def alone(self, g: LimitState, target: Target) -> Answer:
        """One estimate, with its own cost."""
        arguments = (g, [target]) if takes_targets(self.function) else (g.minus(target.value),)
        with g.evaluator.charging(Cost()) as cost:
            (estimate,) = self._checked(lambda: self.function(*arguments, **self.options), 1)
        estimate.cost = cost
        return Answer(g, target, estimate)

    def _checked(self, run: Callable[[], Any], count: int) -> Sequence[Estimate]:
        try:
            returned = run()
        except NotConverged as failure:
            return [Estimate.failure(failure) for _ in range(count)]
        estimates = returned if isinstance(returned, Sequence) else [returned]
        if len(estimates) != count or not all(isinstance(e, Estimate) for e in estimates):
            raise InputError(
                f"Method {self.name!r} must return an Estimate for each level it is given."
            )
        return estimates
