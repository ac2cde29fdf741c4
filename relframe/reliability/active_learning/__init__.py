"""The parts of active learning. `loop.py` shows how they work together."""
