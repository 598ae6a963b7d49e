"""Polytopes and boxes as numbers. `plots` draws them."""

from .boxes import box, corners, largest_box
from .polytope import Polytope
from .spaces import net_positions, trades

__all__ = ["Polytope", "box", "corners", "largest_box", "net_positions", "trades"]
