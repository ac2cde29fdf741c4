"""The parts of `auto` that rest on the true model: estimates, and the search for hidden regions."""
