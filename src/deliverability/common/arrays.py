"""Names for the types of arrays, and small tools for them."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

MAX_DENSE = 100_000_000  # entries of a dense matrix: 800 MB
_CHUNK = 2_000_000  # entries of a block that is worked on at once


class Columns:
    """The base of a dataclass whose fields are arrays, with one entry in each for every item."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, which: Any) -> Self:
        return type(self)(*(column[which] for column in vars(self).values()))

    def join(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*map(np.concatenate, pairs))


def check_dense(rows: int, columns: int, what: str, advice: str) -> None:
    """Refuse a dense matrix before its memory is spent."""
    if rows * columns > MAX_DENSE:
        raise InputError(
            f"{what} would have {rows:,} x {columns:,} entries, past the limit of "
            f"{MAX_DENSE:,}. {advice}"
        )


def chunks(count: int, width: int) -> list[slice]:
    """Slices of `count` rows, each small enough to hold with `width` columns."""
    step = max(1, _CHUNK // max(width, 1))
    return [slice(start, start + step) for start in range(0, count, step)]


def sum_by(group: Ints, values: Floats, count: int = 0) -> Floats:
    """The sum of the values in each group, for at least `count` groups."""
    return np.bincount(group, values, count).astype(float)


def no_indices() -> Ints:
    return np.zeros(0, dtype=np.intp)
