"""A real-coded genetic algorithm, for the global maximum of a cheap function in a box."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..registry import Registry

# (function of a batch of points, lower corner, upper corner, generator) -> the best point
GlobalOptimizer = Callable[[Callable[[Array], Array], Array, Array, np.random.Generator], Array]
GLOBAL_OPTIMIZERS = Registry("global optimizer")


@GLOBAL_OPTIMIZERS.register("genetic")
def genetic_algorithm(
    function: Callable[[Array], Array],
    lower: Array,
    upper: Array,
    rng: np.random.Generator,
    *,
    patience: int = 15,
) -> Array:
    """Maximise by rank selection, arithmetic crossover and non-uniform mutation.

    The population and the most generations are both 100 for each variable. A generation is
    evaluated as one batch, and the search ends after `patience` generations without a gain.
    """
    size = generations = 100 * len(lower)
    population = rng.uniform(lower, upper, (size, len(lower)))
    odds = (1 - 10 / size) ** np.arange(size)  # geometric in rank, favouring the best tenth
    record, stalled = -np.inf, 0
    for generation in range(generations):
        fitness = np.nan_to_num(function(population), nan=-np.inf, neginf=-np.inf)
        ranked = population[np.argsort(-fitness)]
        gained = record == -np.inf or fitness.max() > record + 1e-3 * abs(record)
        record, stalled = (fitness.max(), 0) if gained else (record, stalled + 1)
        if stalled >= patience:
            break
        mothers, fathers = ranked[rng.choice(size, (2, size), p=odds / odds.sum())]
        children = mothers + rng.random((size, 1)) * (fathers - mothers)
        # A mutation moves towards a bound, by a share that shrinks as the generations pass
        share = 1 - rng.random(children.shape) ** ((1 - generation / generations) ** 3)
        bound = np.where(rng.random(children.shape) < 0.5, lower, upper)
        mutates = rng.random(children.shape) < 0.5 / len(lower)
        population = np.where(mutates, children + share * (bound - children), children)
        population[0] = ranked[0]
    return ranked[0]
