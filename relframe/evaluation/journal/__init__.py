"""The file that keeps every run for a restart."""
