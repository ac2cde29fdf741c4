"""How several responses are joined into one limit state."""

from .base import System
from .cut_sets import CutSets
from .k_out_of_n import KOutOfN
from .stated import Stated, build_system, read_system

__all__ = ["CutSets", "KOutOfN", "Stated", "System", "build_system", "read_system"]
