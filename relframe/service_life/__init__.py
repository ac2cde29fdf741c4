"""The first failure in a service life, from a model of one instant."""
