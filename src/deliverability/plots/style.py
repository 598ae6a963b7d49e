"""One style, for IEEE pages."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
from cycler import cycler

from ..common import InputError

P = ParamSpec("P")
T = TypeVar("T")

WIDTHS = {"column": 3.5, "page": 7.13}  # inches, within the text of IEEEtran
INK = "#1A1A1A"
SMALL_TEXT: dict[str, Any] = {"fontsize": 7, "linespacing": 1.1}
# Okabe and Ito's colours. Markers, dashes and hatches repeat the message for grey print.
COLORS = {
    "boxes": "#0072B2",
    "affine": "#E69F00",
    "exact": "#009E73",
    "stochastic": "#CC79A7",
    "unconstrained": "#555555",
    "energy": "#BBBBBB",
    "reserve": INK,
    "overload": "#D55E00",
}
LINES = {
    "boxes": {"marker": "s", "linestyle": "-"},
    "affine": {"marker": "^", "linestyle": "--"},
    "exact": {"marker": "o", "linestyle": "-."},
    "stochastic": {"marker": "D", "linestyle": "-"},
    "unconstrained": {"marker": "x", "linestyle": ":"},
}
STYLE: Any = {
    "font.family": "STIXGeneral",  # like Times, and shipped with matplotlib
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 9,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": cycler(color=[INK, "#56B4E9", "#D55E00", "#999999"]),
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "patch.linewidth": 0.8,
    "hatch.linewidth": 0.4,
    "figure.figsize": (WIDTHS["column"], 2.6),
    "figure.dpi": 130,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 300,
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
}


def styled(function: Callable[P, T]) -> Callable[P, T]:
    """Run a function in the style, and restore the user's settings after it.

    >>> styled(lambda: mpl.rcParams["font.size"])()
    9.0
    """

    @wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> T:
        # Not rc_context: it would also undo what a notebook's backend sets up on first use.
        before = {name: mpl.rcParams[name] for name in STYLE}
        mpl.rcParams.update(STYLE)
        try:
            return function(*args, **kwargs)
        finally:
            mpl.rcParams.update(before)

    return run


@styled
def figure(width: str = "column", height: float = 2.6, ncols: int = 1, **options: Any) -> Any:
    """Axes on a new figure, one "column" or one "page" wide. Options go to `plt.subplots`.

    >>> left, right = dv.plots.figure("page", height=2, ncols=2)
    >>> left.figure.get_size_inches().tolist()
    [7.13, 2.0]
    """
    import matplotlib.pyplot as plt

    if width not in WIDTHS:
        raise InputError(f"width must be 'column' or 'page', not {width!r}")
    return plt.subplots(ncols=ncols, figsize=(WIDTHS[width], height), **options)[1]


def plain(label: Any) -> str:
    r"""A name as text that matplotlib will not read as mathematics.

    >>> print(plain("US$ 5"))
    US\$ 5
    """
    text = str(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text  # a legend would skip it
