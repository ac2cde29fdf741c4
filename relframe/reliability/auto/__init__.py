"""`auto`: its policy, its two ways to estimate pf, and its search for hidden regions."""

from . import method

__all__ = ["method"]
