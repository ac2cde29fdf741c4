"""The surrogate that suits a limit state, or the one that a driver asked for."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...errors import InputError, unknown_name
from ...evaluation.limit_state import LimitState
from ...surrogates.adapter import Adapter
from ...surrogates.base import Features, Surrogate
from ...surrogates.calibration import Calibrated
from ...surrogates.separate import SeparateKriging
from ...surrogates.shared_kriging import SharedKriging

MOST_VARIABLES = 100
MOST_POINTS = 2000
# Up to these sizes each response gets kriging of its own, which needs the fewest runs. Beyond them
# that takes many seconds a run.
FEW_VARIABLES = 20
FEW_RESPONSES = 10
REMEDY = 'Use method="auto", which turns to sampling by itself, or method="subset".'


def check_size(g: LimitState) -> None:
    if g.active.sum() > MOST_VARIABLES:
        raise InputError(f"Kriging takes at most {MOST_VARIABLES} random variables. {REMEDY}")


def default_surrogate(g: LimitState, n_responses: int) -> Surrogate:
    return kriging_to_suit(input_spaces(g), int(g.active.sum()), n_responses)


def kriging_to_suit(spaces: dict[str, Features], n_variables: int, n_responses: int) -> Surrogate:
    is_small = n_variables <= FEW_VARIABLES and n_responses <= FEW_RESPONSES
    return SeparateKriging(spaces) if is_small else _shared(spaces)


def separate_kriging(g: LimitState, plain: bool = False) -> Surrogate:
    return SeparateKriging(input_spaces(g), plain)


def shared_kriging(g: LimitState) -> Surrogate:
    return _shared(input_spaces(g))


def _shared(spaces: dict[str, Features]) -> Surrogate:
    return Calibrated(SharedKriging(spaces), growth=0.12)


SURROGATES: dict[str, Callable[[LimitState], Surrogate]] = {
    "separate": separate_kriging,
    "shared": shared_kriging,
}


def surrogate_from(option: object, g: LimitState) -> Surrogate | None:
    """From a name, an SMT model or a user's own. None leaves the choice until the model has run."""
    if option is None:
        return None
    if not isinstance(option, str):
        return Calibrated(Adapter(option, lambda u: u[:, g.active]))
    if option not in SURROGATES:
        raise unknown_name("surrogate", option, SURROGATES)
    return SURROGATES[option](g)


def input_spaces(g: LimitState) -> dict[str, Features]:
    """u-space and, where they differ, the physical variables: either may make g the simpler."""
    transform, used = g.transform, set(g.evaluator.problem.arguments)
    columns = [c for c in transform.columns if transform.names[c] in used]

    def normal(u: Array) -> Array:
        return u[:, g.active]

    if len(columns) > g.active.sum():  # a field has far more points than modes
        return {"u": normal}
    marginals = [transform.marginals[transform.names[c]] for c in columns]
    ticks = np.array([m.from_normal(np.array([-5.0, -2, 0, 2, 5])) for m in marginals]).T
    # A discrete variable may keep one value over two deviations either way
    width = np.where(ticks[3] > ticks[1], ticks[3] - ticks[1], ticks[4] - ticks[0])
    scale = 4 / np.where(width > 0, width, 1)

    def physical(u: Array) -> Array:
        return ((transform.to_x(u)[:, columns] - ticks[2]) * scale).clip(-1e4, 1e4)

    if not transform.is_continuous:  # g is then a staircase in u
        return {"x": physical}
    point = np.linspace(2.5, 3.5, g.dim)[None]
    if len(columns) == g.active.sum() and np.allclose(physical(point), normal(point)):
        return {"u": normal}
    return {"u": normal, "x": physical}
