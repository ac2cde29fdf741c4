"""How variables depend on each other: the members of the `Transform` interface."""
