"""Reserve demand curves: an ORDC, and the standard demand of the benchmarks."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..common import InputError
from .case import Case

Nodes = int | Iterable[Any] | None


def ordc(voll: float, std: float, mean: float = 0.0, steps: int = 10) -> pd.DataFrame:
    """An operating reserve demand curve, as equal steps of `quantity` (MW) and `value` (per MW).

    The MW held at level R is worth voll * P(shortage > R), for a normal shortage with this
    `mean` and `std` in MW. The curve runs to four standard deviations past the mean. Each step
    takes the curve's average over its width, so the area under the curve is kept.

    >>> dv.ordc(voll=1000, std=100, steps=2).round(1)
       quantity  value
    0     200.0  195.2
    1     200.0    4.2
    """
    if not (0 < voll < np.inf and 0 < std < np.inf and 0 < mean + 4 * std < np.inf):
        raise InputError("ordc: voll, std and mean + 4 * std must be positive and finite")
    if steps < 1 or steps % 1:
        raise InputError(f"ordc: steps must be a whole number from 1, not {steps}")
    edges = np.linspace(0, mean + 4 * std, int(steps) + 1)
    z = (edges - mean) / std
    unserved = std * (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z))
    width = np.diff(edges)
    return pd.DataFrame({"quantity": width, "value": -voll * np.diff(unserved) / width})


def scale_by_load(
    curve: pd.DataFrame, case: Case, nodes: Nodes = None, *, whole: bool = True
) -> pd.DataFrame:
    """Reserve demand that gives each node a copy of a system-wide curve, scaled by its load.

    `nodes` is a list, or a count of the largest loads, or None for every node with load. With
    `whole`, the chosen nodes share the entire curve. Without it, each gets its share of the
    system's load, so that demand grows with the number of nodes, as in the paper's tables.

    >>> case = dv.example("triangle").replace(load={"A": 30, "B": 10})
    >>> dv.scale_by_load(pd.DataFrame({"quantity": [8], "value": [50]}), case)
      node  quantity  value
    0    A       6.0     50
    1    B       2.0     50
    """
    if not {"quantity", "value"} <= set(curve):
        raise InputError("curve: it needs the columns quantity and value")
    load = pd.Series(case.arrays.withdrawal, case.grid.nodes)
    loaded = load[load > 0].sort_values(ascending=False, kind="stable")
    if nodes is None or isinstance(nodes, int | np.integer):
        count = len(loaded) if nodes is None else nodes
        if not 1 <= count <= len(loaded):
            raise InputError(f"nodes: {count} asked for, and {len(loaded)} nodes have load")
        chosen = loaded.iloc[:count]
    else:
        chosen = load.iloc[case.grid.labels.nodes.find(nodes, "nodes", unique=True)]
        if not len(chosen) or (chosen <= 0).any():
            raise InputError(f"nodes: no load to scale by at {list(chosen.index[chosen <= 0])}")
    share = chosen / (chosen if whole else loaded).sum()
    table = pd.DataFrame({"node": share.index}).merge(curve, how="cross")
    table["quantity"] = table["quantity"] * np.repeat(share.to_numpy(), len(curve))
    if nodes is None or isinstance(nodes, int | np.integer):
        table.attrs["own_nodes"] = share.index.tolist()  # nobody typed them, so they need no guard
    return table


def standard_demand(case: Case, nodes: Nodes = None) -> pd.DataFrame:
    """8 % of total load, shared by the largest loads, in four steps worth 1000, 300, 60 and 10.

    >>> case = dv.example("triangle").replace(load={"A": 100})
    >>> dv.standard_demand(case)["quantity"].tolist()
    [2.0, 2.0, 2.0, 2.0]
    """
    quantity = 0.08 * case.arrays.withdrawal.sum() / 4
    curve = pd.DataFrame({"quantity": quantity, "value": [1000.0, 300.0, 60.0, 10.0]})
    return scale_by_load(curve, case, nodes)
