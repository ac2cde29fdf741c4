"""The parts of the methods for scarce data: moments, the additive model, and the posterior."""
