"""The reliabilities that a driver asks for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .. import checks
from ..errors import InputError, unknown_name
from ..model.layout import element

LARGEST_BETA = 30


@dataclass(frozen=True)
class Targets:
    """Target betas: one for all responses or some by name, and one for the system."""

    responses: float | dict[str, float | None] | None
    system: float | None

    @classmethod
    def read(cls, beta: Any, reliability: Any, system_beta: Any) -> "Targets":
        if beta is not None and reliability is not None:
            raise InputError("Give either beta or reliability, not both.")
        system = None if system_beta is None else _beta("system_beta", system_beta)
        name, given = ("reliability", reliability) if beta is None else ("beta", beta)
        if not isinstance(given, Mapping):
            return cls(None if given is None else _beta(name, given), system)
        by_name = _with_lists_spread(given)
        return cls({k: None if v is None else _beta(name, v) for k, v in by_name.items()}, system)

    @property
    def is_empty(self) -> bool:
        own = self.responses.values() if isinstance(self.responses, dict) else [self.responses]
        return all(target is None for target in (*own, self.system))

    def by_response(self, responses: Sequence[str], complete: bool) -> dict[str, float]:
        """The responses that have a target. An element's own goes before that of its array.

        With `complete`, a response that is not mentioned at all is an error.
        """
        given = self.responses
        if not isinstance(given, dict):
            return {} if given is None else dict.fromkeys(responses, given)
        arrays = {name: name.rpartition("[")[0] for name in responses if name.endswith("]")}
        known = dict.fromkeys([*arrays.values(), *responses])
        for name in given:
            if name not in known:
                raise unknown_name("response", name, known)
        targets = {}
        for name in responses:
            key = name if name in given else arrays.get(name, name)
            if complete and key not in given:
                raise InputError(
                    f"Response {name!r} has no target. To leave it free, give it None."
                )
            if (target := given.get(key)) is not None:
                targets[name] = target
        return targets


def _with_lists_spread(given: Mapping[str, Any]) -> dict[str, Any]:
    spread: dict[str, Any] = {}
    for name, value in given.items():
        if isinstance(value, list | tuple) or np.ndim(value):
            spread = {element(name, i): part for i, part in enumerate(value)} | spread
        else:
            spread[name] = value
    return spread


def _beta(name: str, value: Any) -> float:
    if name == "reliability":
        return float(special.ndtri(checks.fraction(name, value)))
    if abs(checks.finite(name, value)) > LARGEST_BETA:
        raise InputError(
            f"{name} must lie between -{LARGEST_BETA} and {LARGEST_BETA}, not {value}."
        )
    return float(value)
