"""PyPSA networks at one snapshot, with the flows of `lpf` and the limits and costs of `optimize`.

`components` gives the values at the snapshot, and accounts for what is not read. From them `units`
and `branches` make the parts that `case` puts together.
"""

from .case import from_pypsa, read_pypsa

__all__ = ["from_pypsa", "read_pypsa"]
