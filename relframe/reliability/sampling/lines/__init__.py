"""The parts of line sampling: the directions, where each line crosses, and their estimate."""
