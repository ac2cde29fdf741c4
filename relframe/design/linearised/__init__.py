"""Reliability constraints from tangent planes at the design points, which responses share."""
