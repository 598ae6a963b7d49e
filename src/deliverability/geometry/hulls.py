"""From points to facets and back, on plain arrays. Flat sets are allowed, unlike in Qhull."""

from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError

from ..common import Floats, SolverError

THIN = 1e-6  # MW: anything thinner is flat


def span(points: Floats) -> Floats:
    """An orthonormal basis, in columns, of the flat through some points.

    >>> abs(span(np.array([[0.0, 5], [2, 5]]))).tolist()
    [[1.0], [0.0]]
    """
    centred = points - points.mean(axis=0)
    directions = np.linalg.svd(centred, full_matrices=False)[2].T
    return directions[:, np.ptp(centred @ directions, axis=0) > THIN]


def distinct(rows: Floats, digits: int) -> Floats:
    """One of each group of rows that agree to so many digits.

    >>> distinct(np.array([[1.0], [1.001], [2.0]]), digits=2).tolist()
    [[1.0], [2.0]]
    """
    first = np.unique(rows.round(digits) + 0.0, axis=0, return_index=True)[1]
    return rows[first]


def facets(points: Floats) -> tuple[Floats, Floats]:
    """The convex hull as a @ x <= b, where each row of a has length 1.

    >>> a, b = facets(np.array([[0.0, 0], [1, 0], [0, 1]]))
    >>> len(a), bool((a @ [0.4, 0.4] <= b).all()), bool((a @ [0.6, 0.6] <= b).all())
    (3, True, False)
    """
    basis = span(points)
    across = null_space(basis.T) if basis.size else np.eye(points.shape[1])
    along = np.vstack([basis.T, -basis.T])
    if basis.shape[1] > 1:
        in_flat = (points - points.mean(axis=0)) @ basis
        normals = _qhull(ConvexHull, in_flat).equations[:, :-1]
        along = distinct(normals, digits=8) @ basis.T
    a = np.vstack([along, across.T, -across.T])
    return a, (a @ points.T).max(axis=1)


def vertices_round_origin(a: Floats, b: Floats) -> Floats:
    """The vertices of a bounded set a @ x <= b, where b > 0. Some may come more than once.

    >>> vertices_round_origin(np.array([[1.0], [-1.0]]), np.array([4.0, 2.0])).tolist()
    [[-2.0], [4.0]]
    """
    size = a.shape[1]
    if size == 0:
        return np.zeros((1, 0))
    if size == 1:
        return np.array([[side / (side * a[:, 0] / b).max()] for side in (-1, 1)])
    return _qhull(HalfspaceIntersection, np.c_[a, -b], np.zeros(size)).intersections


def volume(points: Floats) -> float:
    """The volume of the convex hull of points that do not lie in a flat.

    >>> round(volume(np.array([[0.0, 0], [4, 0], [0, 3]])), 6)
    6.0
    """
    if points.shape[1] == 1:
        return float(np.ptp(points))
    return float(_qhull(ConvexHull, points).volume)


def _qhull(kind: Any, *arguments: Floats) -> Any:
    try:
        return kind(*arguments)
    except QhullError as error:
        raise SolverError(f"Qhull failed on a nearly flat polytope: {str(error)[:120]}") from None
