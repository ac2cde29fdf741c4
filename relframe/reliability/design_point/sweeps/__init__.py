"""Design points at many levels, or many values of a constant, each starting from its neighbours."""
