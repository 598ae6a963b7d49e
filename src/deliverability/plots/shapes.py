"""Polytopes and boxes in two and three dimensions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.patches import Polygon
from matplotlib.transforms import offset_copy

from ..common import Floats, InputError, listed
from ..geometry.polytope import FRAME, Polytope
from ..tables.labels import Labels
from . import solids
from .solids import Face
from .style import COLORS, INK, figure, plain, styled

_TOUCH = 1e-4  # MW: a corner this near a facet touches it
_TEXT = {"ha": "center", "va": "center", "fontsize": 7, "zorder": 10}
_BADGE = {"boxstyle": "circle,pad=0.15", "fc": "white", "lw": 0.4}


@styled
def polytope(
    shape: Polytope,
    ax: Any = None,
    *,
    color: str = "unconstrained",
    alpha: float = 0.15,
    label: str | None = None,
    names: bool | str | Mapping[Any, Any] = False,
    linestyle: Any = "-",
    touches: Polytope | None = None,
    limits: Mapping[Any, tuple[float, float]] | None = None,
) -> Any:
    """Draw a polytope or a box on two or three axes, in MW.

    A flat polytope is drawn as what it is, and an empty one as a remark. Clip an unbounded one
    first: the window's own edges are left open in two dimensions, and dotted in three.

    color: a method's name, or any colour.
    names: True writes each facet's element along it. "key" numbers the facets and lists their
        names beside the axes. A mapping gives the numbers by element, so that panels can share
        a key. In three dimensions only the facets that face the viewer are named.
    touches: a polytope round this one. The corners that touch it get a dot, and `names` then
        names what each of them touches.
    limits: (lower, upper) by axis. They stay as they are, whatever is drawn later.

    >>> result = dv.clear(dv.example("three_zones"))
    >>> space = dv.geometry.trades(result, [("C", "A"), ("C", "B")])
    >>> box = dv.geometry.box({"C→A": 75, "C→B": 60})
    >>> ax = dv.plots.polytope(space)
    >>> ax = dv.plots.polytope(box, ax, color="boxes", touches=space, names=True)
    >>> [text.get_text() for text in ax.texts]
    ['A-B backward', 'C-A forward']
    """
    size = len(shape.axes)
    if size not in (2, 3):
        raise InputError(f"cannot draw {size} axes; slice or project onto two or three")
    if touches is not None and set(touches.axes) != set(shape.axes):
        raise InputError(f"touches: its axes are {listed(touches.axes)}, not {listed(shape.axes)}")
    vertices, color = shape.vertices.to_numpy(), COLORS.get(color, color)
    if ax is None:
        ax = figure(height=3.2, subplot_kw={"projection": "3d"} if size == 3 else None)
    _set_axes(ax, shape, limits or {})
    if not len(vertices):
        remark = f"{label or 'The domain'} is empty"
        ax.annotate(remark, (0.5, 0.5), xycoords="axes fraction", ha="center")
        return ax

    if shape.dimension < 2:
        ax.plot(*vertices.T, marker="o", label=label, color=color, linestyle=linestyle)
    else:
        faces = [Face(name, face.to_numpy(), _is_window(name)) for name, face in shape.faces()]
        draw = _draw_polygon if size == 2 else solids.draw_solid
        draw(ax, vertices, faces, color, alpha, linestyle)
        if label:
            ax.add_artist(_legend_entry(label, color, alpha, linestyle))
        if names and touches is None:
            _name_faces(ax, faces, vertices.mean(axis=0), names)
    if touches is not None:
        _mark_contacts(ax, shape, touches, names)
    return ax


def _is_window(name: Any) -> bool:
    return str(name).startswith(FRAME + " ")


def _set_axes(ax: Any, shape: Polytope, limits: Mapping[Any, tuple[float, float]]) -> None:
    size = len(shape.axes)
    if (ax.name == "3d") != (size == 3):
        raise InputError(f"a polytope on {size} axes needs {size}-D matplotlib axes")
    if size == 3 and not ax.has_data():
        solids.tidy(ax)
    for letter, name in zip("xyz", shape.axes, strict=False):
        ax.set(**{f"{letter}label": f"{plain(name)} (MW)"})
    positions = Labels(shape.axes, "axis", "polytope").find(limits, "limits")
    for position, ends in zip(positions, limits.values(), strict=True):
        ax.set(**{f"{'xyz'[position]}lim": ends})


def _draw_polygon(
    ax: Any, vertices: Floats, faces: list[Face], color: str, alpha: float, linestyle: Any
) -> None:
    ax.add_patch(Polygon(vertices, facecolor=to_rgba(color, alpha), linewidth=0))
    for face in faces:
        if not face.is_window:
            ax.plot(*face.corners.T, color=color, linestyle=linestyle, linewidth=1.0)
    ax.autoscale_view()


def _legend_entry(label: str, color: str, alpha: float, linestyle: Any) -> Polygon:
    """An empty patch that has both the fill and the edge."""
    key = Polygon(np.zeros((0, 2)), fc=to_rgba(color, alpha), ec=color, ls=linestyle, label=label)
    key.do_3d_projection = lambda: 0.0  # type: ignore[attr-defined]
    key.set_in_layout(False)
    return key


def _name_faces(ax: Any, faces: list[Face], centre: Floats, names: Any) -> None:
    faces = [face for face in faces if not face.is_window]
    if len(centre) == 3:
        faces = [face for face in faces if solids.faces_viewer(ax, face, centre)]
    else:
        ax.margins(0.08)
    if isinstance(names, Mapping) or names == "key":
        _number(ax, [(face.corners.mean(axis=0), [face.name]) for face in faces], names)
        return
    for face in faces:
        look = _along(ax, face.corners, centre) if len(centre) == 2 else {}
        ax.text(*face.corners.mean(axis=0), plain(face.name), **_TEXT | look)


def _mark_contacts(ax: Any, shape: Polytope, outer: Polytope, names: Any) -> None:
    """A dot on each corner of `shape` that lies on a facet of `outer`."""
    slack = outer.slack(shape.vertices)
    is_real = np.array([not _is_window(name) for name in slack.columns], dtype=bool)
    is_real &= outer.matrix.to_numpy().any(axis=1)  # no corner moves a row of zeros
    touching = (slack.abs().to_numpy() <= _TOUCH) & is_real
    corners = shape.vertices.to_numpy()
    contacts = [
        (corner, list(slack.columns[row]))
        for corner, row in zip(corners, touching, strict=True)
        if row.any()
    ]
    dots = {"marker": "o", "markersize": 4.5, "color": INK, "mec": "white", "mew": 0.5}
    ax.plot(*corners[touching.any(axis=1)].T, linestyle="", zorder=9, **dots)
    if isinstance(names, Mapping) or names == "key":
        _number(ax, contacts, names)
    elif names and ax.name == "3d":
        # The corner furthest left gets the top label, so that the lines seldom cross.
        contacts.sort(key=lambda contact: solids.on_screen(ax, contact[0])[0, 0])
        height = 0.98
        for corner, elements in contacts:
            ax.add_artist(solids.Pointer("\n".join(map(plain, elements)), corner, height))
            height -= 0.03 + 0.055 * len(elements)
    elif names:
        shift = offset_copy(ax.transData, ax.figure, 4, 3, "points")
        look = _TEXT | {"ha": "left", "va": "bottom", "transform": shift}
        for corner, elements in contacts:
            ax.text(*corner, "\n".join(map(plain, elements)), **look)


def _number(ax: Any, places: list[tuple[Floats, list[Any]]], names: Any) -> None:
    """A badge at each place, for the elements there: numbered as given, or else with a key."""
    if isinstance(names, Mapping):
        for point, elements in places:
            if marks := [plain(names[name]) for name in elements if name in names]:
                ax.text(*point, ",".join(marks), bbox=_BADGE, **_TEXT)
        return
    key = []
    for number, (point, elements) in enumerate(places, 1):
        ax.text(*point, str(number), bbox=_BADGE, **_TEXT)
        key.append(f"{number}:  {', '.join(map(plain, elements))}")
    ax.annotate("\n".join(key), (1.02, 0.98), xycoords="axes fraction", va="top", fontsize=7)


def _along(ax: Any, edge: Floats, centre: Floats) -> dict[str, Any]:
    """Text settings that lay a name along an edge, just outside it."""
    dx, dy = edge[-1] - edge[0]
    angle = (np.degrees(np.arctan2(dy, dx)) + 89.99) % 180 - 89.99  # never upside down
    normal = np.array([-np.sin(np.radians(angle)), np.cos(np.radians(angle))])
    above = (edge.mean(axis=0) - centre) @ normal > 0
    gap = normal * (3.5 if above else -4)
    return {
        "rotation": angle,
        "rotation_mode": "anchor",
        "transform_rotates_text": True,
        "va": "bottom" if above else "top",
        "transform": offset_copy(ax.transData, ax.figure, gap[0], gap[1], "points"),
    }
