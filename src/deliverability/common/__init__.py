"""What every layer uses: the errors, and the names of array types."""

from .arrays import Bools, Columns, Floats, Ints, check_dense, chunks, no_indices, sum_by
from .errors import DataWarning, InfeasibleError, InputError, SolverError, amounts, listed
from .parts import as_html, has_parts, same
