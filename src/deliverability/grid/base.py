"""What a network and a domain have in common, as a user sees them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..common import Floats, InputError, same
from ..tables.kinds import Source, empty, one_hour
from ..tables.labels import Labels
from .arrays import GridArrays, Links
from .labels import GridLabels, locate_ends

ROUNDING = 1.0  # MW by which given net positions may miss their balance, as published ones do


def take_notes(*tables: pd.DataFrame) -> tuple[str, ...]:
    """The remarks that the reader left on some tables, which then no longer carry them."""
    return tuple(note for table in tables for note in table.attrs.pop("notes", ()))


class Grid:
    """The base of `Network` and `Domain`. A grid never changes once it is made."""

    arrays: GridArrays  # for the package's algorithms; no part of the public interface
    labels: GridLabels  # the same

    def __init__(self, nodes: pd.Index, links: Source | None, notes: Iterable[str]) -> None:
        self.nodes = nodes.rename("node")
        if not len(nodes) or nodes.hasnans:
            raise InputError("grid: it needs nodes, each with a name")
        self._nodes = Labels(nodes, "node", "grid")
        table = self._links = empty("links") if links is None else one_hour(links, "links")
        self.notes = (*notes, *take_notes(table))
        tail, head = locate_ends(table, self._nodes, self.nodes, "links")
        self._link_arrays = Links(
            tail=tail,
            head=head,
            p_min=table["p_min"].to_numpy(float),
            p_max=table["p_max"].to_numpy(float),
            cost=table["cost"].to_numpy(float),
        )

    @property
    def links(self) -> pd.DataFrame:
        """HVDC links: `from`, `to`, `p_min` and `p_max` in MW, `cost` per MWh sent.

        >>> dv.example("triangle").grid.links.empty
        True
        """
        return self._links.copy()

    @property
    def areas(self) -> pd.Series:
        """The synchronous area of each node, numbered from 0.

        >>> dv.example("triangle").grid.areas.to_dict()
        {'A': 0, 'B': 0, 'C': 0}
        """
        return pd.Series(self.arrays.area.copy(), self.nodes, name="area")

    def flows(self, net_positions: Any, links: Any = None) -> pd.DataFrame:
        """Flows in MW for net positions by node (exports positive) and set points by link.

        Each area must balance to 1 MW, which allows for the rounding in published figures.

        >>> grid = dv.example("triangle").grid
        >>> grid.flows({"C": 30, "B": -30})["flow"].round().to_dict()
        {'A-B': 10.0, 'B-C': -20.0, 'C-A': 10.0}
        """
        return flows_at(self, self._given_state(net_positions, links))

    def overloads(self, net_positions: Any = None, links: Any = None) -> pd.Series:
        """The directed elements past their limit at these net positions, in MW, worst first.

        >>> dv.example("triangle").grid.overloads({"C": 45, "B": -45}).round().to_dict()
        {'A-B forward': 5.0}
        """
        return self.labels.overloads(-self.arrays.margin(self._given_state(net_positions, links)))

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Grid) and same(self, other))

    def __hash__(self) -> int:
        return len(self.nodes)

    def _given_state(self, net_positions: Any, links: Any) -> Floats:
        """The state for labelled net positions and set points. What is not named is zero."""
        state = self.labels.state(net_positions, links)
        check_balance(self, state, "net positions", ROUNDING)
        return state


def flows_at(grid: Grid, state: Floats) -> pd.DataFrame:
    return grid.labels.flow_table(grid.arrays.physics.flows(state) + grid.arrays.offset)


def check_balance(grid: Grid, state: Floats, title: str, tolerance: float) -> None:
    surplus = grid.arrays.balance @ state
    worst = int(np.argmax(abs(surplus)))
    if abs(surplus[worst]) > tolerance:
        node = grid.nodes[np.argmax(grid.arrays.area == worst)]
        raise InputError(
            f"{title}: the synchronous area of node {node} is out of balance by "
            f"{surplus[worst]:+.6g} MW"
        )
