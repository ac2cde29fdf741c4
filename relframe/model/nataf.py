"""The former place of `Nataf`."""

from .transform import Transform as Nataf

__all__ = ["Nataf"]
