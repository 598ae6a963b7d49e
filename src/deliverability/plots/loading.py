"""What a map says of each branch and link: its energy, its reserve, and whether it is full."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..clearing import Result
from ..common import InputError, listed
from ..grid import Network

FREE = ""
FULL = "full with energy"
RESERVED = "full with energy and reserve"
OVERLOADED = "overloaded"
_GRAVITY = [FREE, FULL, RESERVED, OVERLOADED]
_TOLERANCE = 1e-4  # MW
_OUTAGE = " under outage of "


@dataclass
class Line:
    """A branch or a link. Its MW are counted from its start if `forward`, and else from its end."""

    name: Any
    rating: float
    is_link: bool = False
    energy: float | None = None
    reserve: float = 0.0
    forward: bool = True
    state: str = FREE
    outage: str = ""  # the outage under which it is in that state
    price: float = 0.0  # the shadow prices of its elements, summed

    def share(self, flow: float) -> float:
        """Of the rating; 0 without one."""
        return min(abs(flow) / self.rating, 1.5) if 0 < self.rating < np.inf else 0.0

    @property
    def urgency(self) -> tuple[float, float, float]:
        """The order in which lines deserve a name: overloads, then the dearest."""
        overload = abs(self.energy or 0) - self.rating if self.state == OVERLOADED else -np.inf
        return overload, self.price, _GRAVITY.index(self.state)


def lines(grid: Network, flows: pd.DataFrame | None, result: Result | None) -> list[Line]:
    """The branches and then the links, with what is known of their use.

    >>> grid = dv.example("triangle").grid
    >>> [line.state for line in lines(grid, grid.flows({"C": 60, "A": -60}), None)]
    ['overloaded', '', '']
    """
    branches = [Line(name, rating) for name, rating in grid.branches["rating"].items()]
    links = [Line(name, np.inf, is_link=True) for name in grid.links.index]
    if flows is not None:
        for line, flow in zip(branches, _by_branch(flows, grid), strict=True):
            line.energy, line.forward = abs(flow), flow >= 0
            line.state = _state(line.rating - abs(flow), reserve=0)
    if result is not None:
        _add_reserve(branches + links, result)
    return branches + links


def _by_branch(flows: pd.DataFrame, grid: Network) -> pd.Series:
    if not isinstance(flows, pd.DataFrame) or "flow" not in flows:
        raise InputError("flows: give a table with the column flow, such as result.flows")
    flow = flows["flow"].reindex(grid.branches.index)
    if flow.isna().any():
        raise InputError(f"flows: none is given for {listed(flow.index[flow.isna()])}")
    return flow


def _state(unused: float, reserve: float) -> str:
    if unused < -_TOLERANCE:
        return OVERLOADED
    if unused > _TOLERANCE:
        return FREE
    return RESERVED if reserve > _TOLERANCE else FULL


def _add_reserve(lines: list[Line], result: Result) -> None:
    """Give each line the numbers of its fuller direction, and the gravest state of any element."""
    table = result.elements
    price = table.reindex(columns=["shadow_price", "cap_price"]).fillna(0).sum(axis=1)
    table = table.assign(price=price.to_numpy())
    if result.atc is None and result.shares is None:
        # The response is chosen in real time, so reserve has no one flow unless the element binds.
        reserve = table["reserve"].where(table["price"] > 1e-9, 0)
        table = table.assign(reserve=reserve, unused=table["capacity"] - table["energy"] - reserve)
    least_unused: dict[int, float] = {}
    for line, forward, outage, row in _elements(lines, table):
        line.price += row.price
        state = _state(row.unused, row.reserve)
        if _GRAVITY.index(state) > _GRAVITY.index(line.state):
            line.state, line.outage = state, outage
        # Of two directions that are equally full, show the one that has a price.
        unused = row.unused - _TOLERANCE * (row.price > 1e-9)
        if not outage and unused < least_unused.get(id(line), np.inf):
            least_unused[id(line)] = unused
            line.rating, line.forward = row.capacity, forward
            line.energy, line.reserve = row.energy, row.reserve


def _elements(lines: list[Line], table: pd.DataFrame) -> Iterator[tuple[Line, bool, str, Any]]:
    """Each element's line, whether it runs forward, its outage, and its row of the table."""
    # A link may share a branch's name. Its elements then come after the branch's.
    owners: dict[str, list[tuple[Line, bool]]] = {}
    for line in lines:
        if line.is_link or np.isfinite(line.rating):
            owners.setdefault(f"{line.name} forward", []).append((line, True))
            owners.setdefault(f"{line.name} backward", []).append((line, False))
    for line in lines:  # one without a rating may have an emergency rating
        owners.setdefault(f"{line.name} forward", [(line, True)])
        owners.setdefault(f"{line.name} backward", [(line, False)])
    for row, again in zip(table.itertuples(), table.index.duplicated(), strict=True):
        name, outage = str(row.Index), ""
        if name not in owners:
            name, _, outage = name.partition(_OUTAGE)
        line, forward = owners[name][-1 if again else 0]
        yield line, forward, outage, row
