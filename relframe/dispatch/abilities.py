"""What only some methods can take, and the refusal that names them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..errors import InputError
from ..registry import Plugin
from ..reliability.estimate import METHODS
from ..reliability.method_call import takes_targets

# These work from the variables' own distributions and moments, which evidence replaces
_FROM_MARGINALS = ("mv", "amv", "amv+", "kdrm", "aic", "bayesian")


@dataclass(frozen=True)
class Ability:
    """`lack` and `subject` word the refusal. `test` is given a method's name and function."""

    subject: str
    lack: str
    test: Callable[[str, Plugin], bool]


BETAS = Ability(
    "betas",
    "needs levels, not betas",
    lambda name, function: takes_targets(function) and name != "sorm",
)
RUNS = Ability(
    "runs=",
    "cannot start from earlier runs",
    lambda _, function: getattr(function, "takes_runs", False),
)
VERIFY = Ability("verify=True", "has no verify option", lambda name, _: name in ("form", "sorm"))
EVIDENCE = Ability(
    "given=", "cannot take evidence into account", lambda name, _: name not in _FROM_MARGINALS
)
CUT_SETS = Ability(
    "cut sets and k-of-n systems", "cannot join a system", lambda name, _: name not in ("mv", "amv")
)


def require(needed: Sequence[Ability], name: str, function: Plugin) -> None:
    """Refuse a method that lacks any of these, and name the methods that have them all."""
    for ability in needed:
        if ability.test(name, function):
            continue
        able = [key for key, other in METHODS.items() if all(a.test(key, other) for a in needed)]
        subjects = " together with ".join(a.subject for a in needed)
        raise InputError(
            f"{name} {ability.lack}. Methods that take {subjects}: {', '.join(able) or 'none'}."
        )
