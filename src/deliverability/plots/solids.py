"""What a polytope in three dimensions needs: its edges, and axes that can be read."""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.text import Annotation
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from ..common import Floats
from .style import SMALL_TEXT


class Face(NamedTuple):
    """A facet: its element's name, its corners in order, and whether only a window made it."""

    name: Any
    corners: Floats
    is_window: bool


class _Edge(NamedTuple):
    ends: Floats
    faces: list[Face]


class _Edges(Line3DCollection):
    """Edges that fade while they are behind their solid, however it is turned."""

    def __init__(self, edges: list[_Edge], centre: Floats, color: str, **look: Any) -> None:
        super().__init__([edge.ends for edge in edges], color=color, **look)
        self.edges, self.centre, self.shade = edges, centre, color

    def do_3d_projection(self) -> Any:
        seen = [
            any(faces_viewer(self.axes, face, self.centre) for face in edge.faces)
            for edge in self.edges
        ]
        self.set_color([to_rgba(self.shade, 1 if front else 0.35) for front in seen])
        return super().do_3d_projection()


class Pointer(Annotation):
    """A text in the top right corner, whose line follows a point as the axes are turned."""

    def __init__(self, text: str, point: Floats, height: float) -> None:
        line = {"arrowstyle": "-", "linewidth": 0.5, "relpos": (0, 0.5), "shrinkB": 3}
        look: dict[str, Any] = {"ha": "right", "va": "top", "zorder": 10} | SMALL_TEXT
        super().__init__(text, (0, 0), (1, height), "data", "axes fraction", line, False, **look)
        self.point = point

    def draw(self, renderer: Any) -> None:
        self.xy = tuple(on_screen(self.axes, self.point)[0, :2])
        super().draw(renderer)


def draw_solid(
    ax: Any, vertices: Floats, faces: list[Face], color: str, alpha: float, linestyle: Any
) -> None:
    """Fill the faces, and draw each edge once. An edge that only the window makes is dotted.

    >>> ax = dv.plots.figure(subplot_kw={"projection": "3d"})
    >>> cube = dv.geometry.box({"x": 1, "y": 1, "z": 1})
    >>> faces = [Face(name, corners.to_numpy(), False) for name, corners in cube.faces()]
    >>> draw_solid(ax, cube.vertices.to_numpy(), faces, "blue", 0.2, "-")
    >>> len(ax.collections[-1].edges)
    12
    """
    had_data = ax.has_data()
    ax.computed_zorder = False  # translucent solids read best in the order drawn
    fill = Poly3DCollection(_rings(faces), facecolor=to_rgba(color, alpha), linewidth=0)
    ax.add_collection3d(fill, autolim=False)
    edges = _edges(faces)
    styles = [":" if all(face.is_window for face in edge.faces) else linestyle for edge in edges]
    outline = _Edges(edges, vertices.mean(axis=0), color, linestyles=styles, linewidth=0.8)
    ax.add_collection3d(outline, autolim=False)
    ax.auto_scale_xyz(*vertices.T, had_data=had_data)


def _edges(faces: list[Face]) -> list[_Edge]:
    """Two faces meet in an edge if they share exactly two corners."""
    edges: dict[frozenset[Any], _Edge] = {}
    for one, other in combinations(faces, 2):
        shared = frozenset(map(tuple, one.corners)) & frozenset(map(tuple, other.corners))
        if len(shared) == 2:
            edge = edges.setdefault(shared, _Edge(np.array(sorted(shared)), []))
            edge.faces.extend([one, other])
    return list(edges.values())


def _rings(faces: list[Face]) -> Floats:
    """Closed outlines of one length, as mplot3d pads ragged ones with uninitialised memory."""
    size = 1 + max(len(face.corners) for face in faces)
    padding = [face.corners[[0] * (size - len(face.corners))] for face in faces]
    return np.array([[*face.corners, *rest] for face, rest in zip(faces, padding, strict=True)])


def on_screen(ax: Any, points: Floats) -> Floats:
    """A row for each point: its x and y as seen now, and a depth that grows away from the eye.

    >>> ax = dv.plots.figure(subplot_kw={"projection": "3d"})
    >>> low, high = on_screen(ax, np.array([[0, 0, 0], [0, 0, 1]]))
    >>> bool(high[1] > low[1])
    True
    """
    points = np.atleast_2d(points)
    projected = np.c_[points, np.ones(len(points))] @ ax.get_proj().T
    return projected[:, :3] / projected[:, 3:]


def faces_viewer(ax: Any, face: Face, centre: Floats) -> bool:
    """Whether the face is on the near side of the solid with this centre.

    >>> ax = dv.plots.figure(subplot_kw={"projection": "3d"})
    >>> roof = Face("roof", np.array([[0, 0, 1], [1, 0, 1], [0, 1, 1]]), False)
    >>> faces_viewer(ax, roof, centre=np.zeros(3))  # matplotlib looks from above
    True
    """
    if len(face.corners) < 3:
        return True  # the rim of a flat solid
    screen = on_screen(ax, np.vstack([face.corners, centre]))
    middle = screen[:-1].mean(axis=0)
    normal = np.linalg.svd(screen[:-1] - middle)[2][-1]
    return bool(normal[2] * (normal @ (middle - screen[-1])) <= 1e-12)


def tidy(ax: Any) -> None:
    """Few ticks, no grid, and an upright label on the vertical axis.

    >>> ax = dv.plots.figure(subplot_kw={"projection": "3d"})
    >>> tidy(ax)
    >>> ax.zaxis.label.get_rotation()
    90.0
    """
    ax.grid(False)
    ax.set_box_aspect(ax.get_box_aspect(), zoom=0.88)  # room for the labels
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        axis.set_pane_color((1, 1, 1, 0))
        axis.labelpad = -2
    ax.tick_params(pad=-2)
    ax.zaxis.set_rotate_label(False)  # matplotlib would turn it upside down from some angles
    ax.zaxis.label.set_rotation(90)
