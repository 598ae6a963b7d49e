"""Vectors of linear expressions, so that a block of constraints reads like its equation.

    lp.add(p + r.sum_by(unit, len(p)) <= p_max)

Everything is held as arrays of (row, column, value), and nothing is done entry by entry.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..common import Floats, Ints, no_indices, sum_by

NOISE = 1e-11  # coefficients below this are rounding errors of a zero


class Terms(NamedTuple):
    """Expression `row[i]` holds `value[i]` times the variable `column[i]`."""

    row: Ints
    column: Ints
    value: Floats


class Expression:
    """`size` linear expressions. Operators work entry by entry, as on arrays."""

    __array_ufunc__ = None  # so that NumPy leaves `array * expression` to us

    def __init__(self, size: int, terms: Terms, constant: Any = 0.0) -> None:
        self.size, self.terms, self.constant = size, terms, constant

    def __len__(self) -> int:
        return self.size

    @property
    def has_constant(self) -> bool:
        return not isinstance(self.constant, float) or self.constant != 0

    def __add__(self, other: Any) -> "Expression":
        if not isinstance(other, Expression):
            return Combination(self.size, self.terms, self.constant + other)
        if other.size != self.size:
            raise ValueError(f"cannot add {self.size} expressions to {other.size}")
        terms = Terms._make(map(np.concatenate, zip(self.terms, other.terms, strict=True)))
        return Combination(self.size, terms, self.constant + other.constant)

    def __mul__(self, factor: Any) -> "Expression":
        row, column, value = self.terms
        by_term = factor[row] if isinstance(factor, np.ndarray) and factor.ndim else factor
        return Combination(self.size, Terms(row, column, value * by_term), self.constant * factor)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Expression":
        return self * -1.0

    def __sub__(self, other: Any) -> "Expression":
        return self + -other

    def __le__(self, other: Any) -> "Constraint":
        return Constraint(self - other, has_lower=False, has_upper=True)

    def __ge__(self, other: Any) -> "Constraint":
        return Constraint(self - other, has_lower=True, has_upper=False)

    def __eq__(self, other: Any) -> "Constraint":  # type: ignore[override]
        return Constraint(self - other, has_lower=True, has_upper=True)

    @staticmethod
    def stack(*parts: "Expression") -> "Expression":
        """One vector after the other."""
        starts = np.cumsum([0, *map(len, parts)])
        terms = Terms(
            np.concatenate([part.terms.row + starts[i] for i, part in enumerate(parts)]),
            np.concatenate([part.terms.column for part in parts]),
            np.concatenate([part.terms.value for part in parts]),
        )
        constant = np.concatenate([np.zeros(len(part)) + part.constant for part in parts])
        return Combination(int(starts[-1]), terms, constant)

    def sum_by(self, group: Ints, count: int) -> "Expression":
        """`count` sums, where expression i goes into the sum `group[i]`."""
        row, column, value = self.terms
        constant: Floats | float = 0.0
        if self.has_constant:
            constant = sum_by(group, np.zeros(self.size) + self.constant, count)
        return Combination(count, Terms(group[row], column, value), constant)


class Combination(Expression):
    """Any result of arithmetic.

    If the right side of a comparison is of a subclass of the left, Python asks it first. With a
    plain `Expression` on the left, `total <= block` would become `block >= total`, and the row's
    dual would change sign. This class is no base of `Block`, so that does not happen.
    """


class Block(Expression):
    """Some of an LP's variables, or some of its rows, by their indices.

    Arithmetic on variables describes new rows. Arithmetic on rows describes new columns: with
    `entries=rows[a] - rows[b]`, `LP.add_variables` gives each +1 in one row and -1 in another.
    """

    def __init__(self, indices: Ints | None = None) -> None:
        self.indices = no_indices() if indices is None else indices
        self.size, self.constant = len(self.indices), 0.0

    @cached_property
    def terms(self) -> Terms:  # type: ignore[override]
        return Terms(np.arange(self.size), self.indices, np.ones(self.size))

    def __getitem__(self, which: Any) -> "Block":
        return Block(self.indices[which].ravel())

    def join(self, *others: "Block") -> "Block":
        return Block(np.concatenate([self.indices, *(other.indices for other in others)]))

    def repeat(self, count: int) -> "Block":
        return Block(self.indices.repeat(count))


class Constraint(NamedTuple):
    """`expression >= 0`, `expression <= 0`, or both."""

    expression: Expression
    has_lower: bool
    has_upper: bool


def dot(matrix: Any, expression: Expression) -> Expression:
    """`matrix @ expression`, for a dense or a sparse matrix."""
    row, column, value = expression.terms
    constant = 0.0
    if expression.has_constant:
        constant = matrix @ (np.zeros(expression.size) + expression.constant)
    if not isinstance(expression, Block):  # one column for each term
        matrix = (matrix.tocsc() if sparse.issparse(matrix) else matrix)[:, row]
    if sparse.issparse(matrix):
        entries = matrix.tocoo()
        i, j, factor = entries.row, entries.col, entries.data
    else:
        i, j = np.nonzero(abs(matrix) > NOISE)
        factor = matrix[i, j]
    return Combination(matrix.shape[0], Terms(i, column[j], factor * value[j]), constant)
