"""pandapower networks, with the flows of `rundcpp` and the limits and costs of `rundcopp`.

`document` reads a file and brings it up to date, and `tables` accounts for what a network holds.
`units` and `grid` then make the parts that `case` puts together.
"""

from .case import from_pandapower, read_pandapower

__all__ = ["from_pandapower", "read_pandapower"]
