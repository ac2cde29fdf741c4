"""Writing a solver's input files from templates."""
