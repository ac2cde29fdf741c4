"""pf on a surrogate, checked and corrected by runs that the surrogate has not seen."""
