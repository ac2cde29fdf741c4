"""Single random variables: the named families, SciPy's, and those derived from others."""
