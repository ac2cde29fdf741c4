"""The former home of `with_mirrors`."""

from .further_points import with_mirrors

__all__ = ["with_mirrors"]
