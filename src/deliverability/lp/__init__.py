"""The HiGHS wrapper. It knows nothing about grids.

`expressions.py` writes constraints, `model.py` solves them, and `limits.py` has the tolerances.
"""

from .expressions import NOISE, Block, Combination, Expression, Terms, dot
from .limits import FEASIBILITY, NOTHING, PROOF_TOLERANCE, TOLERANCE, deadline_after, time_left
from .model import DEVEX, LP, Infeasible, Unbounded
