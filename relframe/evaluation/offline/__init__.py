"""A model that is run elsewhere, through a table that its user fills in."""
