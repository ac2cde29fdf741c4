"""What a driver declares: distributions, correlation and the problem."""
