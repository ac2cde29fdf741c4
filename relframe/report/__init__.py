"""One self-contained HTML page for the results of a driver."""
