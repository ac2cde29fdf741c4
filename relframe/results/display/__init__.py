"""The tables and sentences that show a result: on a terminal, in a notebook or as CSV."""
