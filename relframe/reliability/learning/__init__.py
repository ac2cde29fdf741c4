"""The parts that the kriging methods share: the surrogate, its population, and its error."""
