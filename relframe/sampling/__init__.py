"""The parts that the sampling methods share: drawing points, intervals and stopping."""
