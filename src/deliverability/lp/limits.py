"""Tolerances and deadlines."""

import time

import numpy as np

from ..common import InputError

TOLERANCE = 1e-6  # MW: a cut is generated past this
PROOF_TOLERANCE = 1e-5  # MW: an overload up to this counts as none
FEASIBILITY = 1e-7  # by which HiGHS may miss a row, or a reduced cost may have the wrong sign
NOTHING = 1e-10  # MW: less than this in a solution is a zero


def deadline_after(time_limit: float | None) -> float:
    """The clock reading at which a limit in seconds runs out."""
    if time_limit is None:
        return np.inf
    if not time_limit > 0:
        raise InputError(f"time_limit must be a positive number of seconds, not {time_limit}")
    return time.monotonic() + time_limit


def time_left(deadline: float) -> float:
    """Seconds to the deadline. Raises TimeoutError once it has passed."""
    left = deadline - time.monotonic()
    if left <= 0:
        raise TimeoutError("the time limit was reached")
    return left
