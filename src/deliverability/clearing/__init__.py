"""Clearing energy and reserve together.

To follow the paper, read in this order:

    first_stage.py          (1)-(5b), which are (IB1)-(IB5b) too, and (IB6), (8) and (IB7)
    methods/stochastic.py   (5c)-(7b)
    methods/boxes.py        (IB5c)-(IB5e)

`entry.py` is `clear` itself, `auction.py` runs a method, and `report.py` labels its answer.
`methods/` has every way to make reserve fit the grid, and `rules/` a user's own constraints.

Words that the paper does not have are each defined in one place:

    state, line, element                         grid/arrays.py
    service, site, supplier, requirement, pool   market/sites.py
    pattern, set of activations, cube            market/arrays.py
    monitored, room                              clearing/monitor.py
    curve, step, bundle                          clearing/steps.py
    response                                     realtime/booking.py

A *call* is the paper's activation, a *link* is an HVDC line, and an element's *margin* is the right
side of (IB5e): what energy leaves of it. `ram` is the paper's Fmax, less any phase shifter's flow.
"""

from .entry import clear
from .methods import METHODS
from .result import Result
