"""The file that keeps every run for a restart, and the check that the model is unchanged."""
