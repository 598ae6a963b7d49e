"""A polytope whose facets have names."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from ..common import Floats, InputError, Ints, listed
from ..lp import LP, Block, Infeasible, Unbounded, dot
from ..tables.labels import Labels
from . import hulls
from .hulls import THIN

MAX_DIMENSION = 6  # for vertices, whose number grows like facets ** (dimension / 2)
FRAME = "frame"  # the start of the names of the facets that `clip` adds


class Polytope:
    """The points x, in MW, with `matrix @ x <= bound`. Rows are named elements; columns are axes.

    It may be empty, flat or unbounded. What cannot be computed then raises InputError.

    >>> matrix = pd.DataFrame({"x": [1, -1, 0], "y": [1, 0, -1]}, ["line", "left", "floor"])
    >>> dv.geometry.Polytope(matrix, pd.Series({"line": 10, "left": 0, "floor": 0}))
    Polytope(3 rows on the axes x, y)
    """

    def __init__(self, matrix: pd.DataFrame, bound: pd.Series) -> None:
        if not isinstance(matrix, pd.DataFrame) or not len(matrix.columns):
            raise InputError("a polytope needs a DataFrame with a column for each axis")
        if isinstance(bound, pd.Series) and not bound.index.equals(matrix.index):
            bound = bound.reindex(matrix.index)
        self.matrix = matrix.astype(float)
        self.bound = pd.Series(bound, matrix.index, dtype=float)
        self.axes = matrix.columns
        self._axes = Labels(matrix.columns, "axis", "polytope")
        a, b = self.matrix.to_numpy(), self.bound.to_numpy()
        if (bad := ~np.isfinite(a).all(axis=1) | ~(b > -np.inf)).any():
            raise InputError(f"polytope: NaN or infinite at {listed(matrix.index[bad])}")
        norm = np.linalg.norm(a, axis=1)
        self._void = bool((b[norm <= 1e-10] < -THIN).any())  # a row says 0 <= a negative number
        # The rows that limit something, scaled so that their slack is a distance in MW.
        self._rows = np.flatnonzero((norm > 1e-10) & np.isfinite(b))
        self._a = a[self._rows] / norm[self._rows, None]
        self._b = b[self._rows] / norm[self._rows]

    @classmethod
    def hull(cls, points: pd.DataFrame) -> "Polytope":
        """The convex hull of points, one per row.

        >>> points = pd.DataFrame({"x": [0, 4, 0, 1], "y": [0, 0, 3, 1]})
        >>> len(dv.geometry.Polytope.hull(points).vertices)
        3
        """
        a, b = hulls.facets(points.to_numpy(float))
        names = [f"facet {i + 1}" for i in range(len(a))]
        return cls(pd.DataFrame(a, names, points.columns), pd.Series(b, names))

    def _program(self, rows: Ints | slice = slice(None)) -> LP:
        lp = LP()
        x = lp.add_free_variables(len(self.axes))
        lp.add(dot(self._a[rows], x) <= self._b[rows])
        return lp

    def _support(self, lp: LP, direction: Floats) -> float:
        lp.set_costs(Block(np.arange(len(direction))), -direction)
        try:
            lp.solve()
        except Unbounded:
            return np.inf
        return -lp.objective

    @cached_property
    def is_empty(self) -> bool:
        """Whether no point satisfies all the rows.

        >>> dv.geometry.box({"x": 1}, lower=2).is_empty
        True
        """
        try:
            self._program().solve()
        except Infeasible:
            return True
        return self._void

    def _refuse_empty(self) -> None:
        if self.is_empty:
            negative = self.bound.index[self.bound < 0]
            raise InputError(f"the polytope is empty; its negative margins are {listed(negative)}")

    @cached_property
    def extent(self) -> pd.DataFrame:
        """The `lower` and `upper` end of each axis, infinite where there is none.

        >>> dv.geometry.box({"x": 4, "y": 3}).extent["upper"].to_dict()
        {'x': 4.0, 'y': 3.0}
        """
        self._refuse_empty()
        lp = self._program()
        ends = [(-self._support(lp, -e), self._support(lp, e)) for e in np.eye(len(self.axes))]
        return pd.DataFrame(ends, self.axes, ["lower", "upper"]) + 0.0

    def _refuse_unbounded(self, axes: Any = slice(None)) -> None:
        extent = self.extent.iloc[axes]
        if (free := np.isinf(extent).any(axis=1)).any():
            axes = listed(extent.index[free])
            raise InputError(f"the polytope is unbounded along {axes}; clip it to a window")

    @cached_property
    def _needed(self) -> Ints:
        """A smallest set of rows with the same polytope, as positions in `_a`."""
        lower, upper = self.extent.to_numpy().T
        corner = np.where(self._a > 0, upper, np.where(self._a < 0, lower, 0))
        near = np.flatnonzero((self._a * corner).sum(axis=1) >= self._b - THIN)
        lp, needed = self._program(near), []
        for i in reversed(range(len(near))):  # of equal rows, the first is kept
            lp.bound_rows(Block(np.array([i])), -np.inf, self._b[near[i]] + 1)
            binds = self._support(lp, self._a[near[i]]) > self._b[near[i]] + THIN
            lp.bound_rows(Block(np.array([i])), -np.inf, self._b[near[i]] if binds else np.inf)
            needed += [near[i]] if binds else []
        return np.array(needed[::-1], dtype=np.intp)

    @property
    def facets(self) -> pd.Index:
        """The names of the rows that are not redundant.

        >>> list(dv.geometry.box({"x": 4}).clip({"x": (-9, 2)}).facets)
        ['x lower', 'frame x upper']
        """
        return self.matrix.index[self._rows[self._needed]]

    @cached_property
    def vertices(self) -> pd.DataFrame:
        """One vertex per row, none if empty. In two dimensions they run anticlockwise.

        >>> dv.geometry.box({"x": 4, "y": 3}).vertices.round().astype(int).to_numpy().tolist()
        [[0, 0], [4, 0], [4, 3], [0, 3]]
        """
        if len(self.axes) > MAX_DIMENSION:
            raise InputError(
                f"vertices in {len(self.axes)} dimensions are past the limit of {MAX_DIMENSION}; "
                "slice or project first"
            )
        if self.is_empty:
            return pd.DataFrame(columns=self.axes, dtype=float)
        self._refuse_unbounded()
        a, b = self._a[self._needed], self._b[self._needed]
        lp = self._program(self._needed)
        width, farthest = np.zeros(len(b)), []
        for i, row in enumerate(a):
            width[i] = b[i] + self._support(lp, -row)
            farthest.append(lp.x)
        centre = np.mean(farthest, axis=0)
        # Rows of no width are equalities. Work in the flat that they leave.
        loose = width > THIN
        basis = np.eye(len(centre)) if loose.all() else null_space(a[~loose], 1e-9)
        in_flat = hulls.vertices_round_origin(a[loose] @ basis, b[loose] - a[loose] @ centre)
        x = hulls.distinct(centre + in_flat @ basis.T, digits=6)
        if x.shape[1] == 2:
            x = x[np.argsort(np.arctan2(*(x - centre).T[::-1]))]
        return pd.DataFrame(x + 0.0, columns=self.axes)

    @property
    def dimension(self) -> int:
        """Less than the number of axes if the polytope is flat, and -1 if it is empty.

        >>> dv.geometry.box({"x": 4, "y": 0}).dimension
        1
        """
        return hulls.span(self.vertices.to_numpy()).shape[1] if len(self.vertices) else -1

    @property
    def volume(self) -> float:
        """In MW to the power of the number of axes: 0 if empty or flat, `inf` if unbounded.

        >>> round(dv.geometry.box({"x": 4, "y": 3}).volume, 6)
        12.0
        """
        if not self.is_empty and np.isinf(self.extent).any(axis=None):
            window = self.clip(1e3 + 10 * abs(self._b).max(initial=0))
            return np.inf if window.volume else 0.0
        if self.dimension < len(self.axes):
            return 0.0
        x = self.vertices.to_numpy()
        return hulls.volume(x)

    def faces(self) -> list[tuple[Any, pd.DataFrame]]:
        """Each facet's name and its vertices, which in three dimensions run round it.

        >>> name, corners = dv.geometry.box({"x": 4, "y": 3}).faces()[0]
        >>> name, corners.round().to_numpy().tolist()
        ('x upper', [[4.0, 0.0], [4.0, 3.0]])
        """
        faces, x = [], self.vertices.to_numpy()
        for i in [] if self.is_empty else self._needed:
            own = x[abs(x @ self._a[i] - self._b[i]) <= 10 * THIN]
            if x.shape[1] == 3 and len(own) > 2:
                flat = (own - own.mean(axis=0)) @ null_space(self._a[[i]])
                own = own[np.argsort(np.arctan2(*flat.T))]
            faces.append((self.matrix.index[self._rows[i]], pd.DataFrame(own, columns=self.axes)))
        return faces

    def slack(self, points: Any) -> pd.DataFrame:
        """Points by rows: the MW that each leaves of each row, negative if it lies outside.

        >>> dv.geometry.box({"x": 4}).slack({"x": 5}).iloc[0].to_dict()
        {'x upper': -1.0, 'x lower': 5.0}
        """
        if isinstance(points, dict | pd.Series):
            points = pd.DataFrame([points])
        if not isinstance(points, pd.DataFrame):
            points = pd.DataFrame(points, columns=self.axes)
        flows = points[self.axes].to_numpy(float) @ self.matrix.to_numpy().T
        return pd.DataFrame(self.bound.to_numpy() - flows, points.index, self.matrix.index)

    def contains(self, points: Any) -> bool:
        """Whether all the points lie inside, to 1e-5 MW.

        >>> dv.geometry.box({"x": 4, "y": 3}).contains({"x": 4, "y": 1})
        True
        """
        return bool((self.slack(points).to_numpy() >= -10 * THIN).all())

    def clip(self, window: float | Mapping[Any, tuple[float, float]]) -> "Polytope":
        """The part within ±window on every axis, or within (lower, upper) on some.

        >>> dv.geometry.box({"x": 4, "y": 3}).clip({"x": (0, 1)}).extent["upper"].to_dict()
        {'x': 1.0, 'y': 3.0}
        """
        if isinstance(window, Mapping):
            ends = window
        else:
            ends = dict.fromkeys(self.axes, (-window, window))
        unit = np.eye(len(self.axes))[self._axes.find(ends, "window")]
        names = [f"{FRAME} {axis} {side}" for side, axis in product(("lower", "upper"), ends)]
        lower, upper = np.array(list(ends.values()), dtype=float).T
        matrix = pd.concat([self.matrix, pd.DataFrame(np.vstack([-unit, unit]), names, self.axes)])
        return Polytope(matrix, pd.Series(np.r_[self.bound, -lower, upper], matrix.index))

    def slice(self, axes: Sequence[Any], at: Mapping[Any, float] | None = None) -> "Polytope":
        """The section along some axes, with the others held at `at`, or else at zero.

        >>> triangle = dv.geometry.Polytope.hull(pd.DataFrame({"x": [0, 4, 0], "y": [0, 0, 4]}))
        >>> triangle.slice(["x"], at={"y": 3}).extent["upper"].round(6).to_dict()
        {'x': 1.0}
        """
        kept = self._axes.find(axes, "axes", unique=True)
        point = np.zeros(len(self.axes))
        if at is not None:
            point[self._axes.find(dict(at), "at")] = list(dict(at).values())
        point[kept] = 0
        return Polytope(self.matrix.iloc[:, kept], self.bound - self.matrix.to_numpy() @ point)

    def project(self, axes: Sequence[Any]) -> "Polytope":
        """The shadow on up to three axes: all that they can reach while the others are free.

        It is grown facet by facet with LPs, so the polytope may have many dimensions. A facet
        is named by the elements that make it together.

        >>> triangle = dv.geometry.Polytope.hull(pd.DataFrame({"x": [0, 4, 0], "y": [0, 0, 4]}))
        >>> triangle.project(["x"]).extent["upper"].round(6).to_dict()
        {'x': 4.0}
        """
        kept = self._axes.find(axes, "axes", unique=True)
        if len(kept) > 3:
            raise InputError(f"project onto at most three axes, not {len(kept)}")
        self._refuse_unbounded(kept)
        lp = self._program()
        pick = np.eye(len(self.axes))[kept]
        points: list[Floats] = []
        names: dict[bytes, str] = {}  # of each facet that has been pushed outwards
        normals = np.vstack([np.eye(len(kept)), -np.eye(len(kept))])
        levels = np.full(len(normals), -np.inf)
        while True:
            before, labels = len(points), []
            for normal, level in zip(normals, levels, strict=True):
                mark = (np.r_[normal, level].round(7) + 0.0).tobytes()
                if mark not in names:
                    if self._support(lp, normal @ pick) > level + THIN:
                        points.append(lp.x[kept])
                    binding = self.matrix.index[self._rows[lp.duals < -1e-9]]
                    names[mark] = " + ".join(map(str, binding))
                labels.append(names[mark])
            if len(points) == before:
                matrix = pd.DataFrame(normals, labels, self.axes[kept])
                return Polytope(matrix, pd.Series(levels, labels))
            normals, levels = hulls.facets(np.array(points))

    def __repr__(self) -> str:
        return f"Polytope({len(self.matrix)} rows on the axes {listed(self.axes)})"
