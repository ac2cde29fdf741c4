"""The tangent planes of a system's responses, and the probability that they give together."""
