"""The methods that `clear` offers. A new one needs its own file, and one line here.

base.py         what a method is, and the two that ignore the grid
stochastic.py   (5c)-(7b)
boxes.py        (IB5c)-(IB5e), on the trades of `arcs.py`
affine.py       our own: each requirement draws on its suppliers in fixed shares
exact.py        our own: the optimum of (1)-(8) by cuts
generated.py    how boxes and affine are solved without writing every row and column
sharing.py      how much must be held if not every pattern has to fit
"""

from ...common import InputError, listed
from .affine import Affine
from .base import Method, Unconstrained
from .boxes import Boxes
from .exact import Exact
from .stochastic import Stochastic

KINDS: list[type[Method]] = [Boxes, Affine, Exact, Stochastic, Unconstrained]
METHODS = tuple(kind.name for kind in KINDS)


def method_named(name: str) -> type[Method]:
    names = [kind.name for kind in KINDS]
    if name not in names:
        raise InputError(f"unknown method {name!r}; choose from {listed(names)}")
    return KINDS[names.index(name)]
