"""The parts of active learning that are particular to design."""
