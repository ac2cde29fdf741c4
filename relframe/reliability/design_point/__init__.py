"""The parts that the design-point methods share: searching, checking and following a path."""
