"""What only some methods can take. The refusals and the manual's table come from `@takes`."""

import inspect
from collections.abc import Callable, Mapping
from enum import Enum

from .errors import InputError
from .registry import F, Plugin, Registry


class Ability(Enum):
    """Each value is how messages and the manual name it."""

    BETAS = "betas"
    RUNS = "runs="
    VERIFY = "verify=True"
    EVIDENCE = "given="
    CUT_SETS = "cut sets and k-of-n systems"
    DISCRETE = "discrete variables"
    SEEDS = "a Seed"
    LIFETIME = "lifetime"
    SYSTEM_BETA = "system_beta"


BETAS, RUNS, VERIFY, EVIDENCE, CUT_SETS, DISCRETE, SEEDS, LIFETIME, SYSTEM_BETA = Ability


def takes(*abilities: Ability) -> Callable[[F], F]:
    """A decorator that declares all that a method can take."""

    def declare(method: F) -> F:
        vars(method)["abilities"] = frozenset(abilities)
        return method

    return declare


def takes_targets(method: Plugin) -> bool:
    return "targets" in inspect.signature(method).parameters


def abilities_of(method: Plugin) -> frozenset[Ability]:
    """A user's own method declares none, and takes whatever its form and its attributes allow."""
    if isinstance(declared := getattr(method, "abilities", None), frozenset):
        return declared
    has = {
        BETAS: takes_targets(method),
        RUNS: getattr(method, "takes_runs", False),
        SYSTEM_BETA: getattr(method, "takes_system", False),
        DISCRETE: not getattr(method, "needs_gradients", False),
        SEEDS: not getattr(method, "needs_gradients", False),
    }
    return frozenset({EVIDENCE, CUT_SETS, *filter(has.get, has)})


def require(needs: Mapping[Ability, str], name: str, method: Plugin, registry: Registry) -> None:
    """Refuse a method that lacks any of these, and name the methods that have them all.

    `needs` has what to say of a method that lacks each.
    """
    for ability, lack in needs.items():
        if ability not in abilities_of(method):
            able = [key for key, other in registry.items() if needs.keys() <= abilities_of(other)]
            subjects = " together with ".join(need.value for need in needs)
            raise InputError(
                f"{name} {lack}. Methods that take {subjects}: {', '.join(able) or 'none'}."
            )
