"""Drawing only. Each function takes optional axes, returns them, and changes no global state."""

from .charts import capacity_split, comparison, curves
from .export import save, save_table
from .grids import network
from .shapes import polytope
from .style import COLORS, STYLE, figure

__all__ = [
    "COLORS", "STYLE", "capacity_split", "comparison", "curves", "figure", "network", "polytope",
    "save", "save_table",
]  # fmt: skip
