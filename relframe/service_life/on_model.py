"""First passage on the model itself, for one that is cheap."""

import numpy as np

from ..errors import NotConverged, no_region
from ..estimate import WeightedSample
from ..evaluation.limit_state import LimitState
from ..sampling.rare_event import RareEvent
from ..sampling.splitting import STAGE_PROBABILITY, last_stage, reach_zero
from .first_passage import FirstPassage
from .spells import Service

PARTICLES = 1000


def first_passage_on(g: LimitState, service: Service) -> FirstPassage:
    """Subset simulation finds the instants that fail, to begin with."""
    g = g.tolerant()
    first = g.rng.standard_normal((PARTICLES, g.dim))
    stage = last_stage(reach_zero(RareEvent(g, True).margin, first, STAGE_PROBABILITY, g.rng))
    if not len(u := stage.u[stage.h <= 0]):
        raise NotConverged(f"{no_region(True)}. Check the sign and the units of the limit state.")
    return FirstPassage(service, lambda u: ~(g(u) > 0), WeightedSample(u, np.ones(len(u))), g.rng)
