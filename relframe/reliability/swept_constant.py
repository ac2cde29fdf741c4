"""Not a method: version 0.2's manual had plug-ins import these names from here."""

from ..estimate import SweptConstant as Family
from ..estimate import over_constant

__all__ = ["Family", "over_constant"]
