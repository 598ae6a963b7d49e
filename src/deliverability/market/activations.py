"""Which calls must fit, as a user says it: by a rule, or by a table of patterns."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..common import Bools, Floats, InputError, Ints, check_dense, listed
from ..grid.labels import GridLabels
from ..tables.kinds import PRODUCT, one_hour
from ..tables.labels import key, loose
from .arrays import AtMost, Calls, Listed
from .sites import Sites


@dataclass(frozen=True, repr=False)
class Activations:
    """A set of activations that is given by a rule, so that it fits any reserve demand."""

    rule: str
    most: int | None = None

    def __post_init__(self) -> None:
        if self.rule not in ("every_pattern", "at_most", "all_at_once"):
            raise InputError(f"activations: unknown rule {self.rule!r}")

    def __repr__(self) -> str:
        return f"{self.rule}({'' if self.most is None else self.most})"

    def parts(self) -> dict[str, Any]:
        return {"rule": self.rule, "most": self.most}


def every_pattern() -> Activations:
    """The paper's cube, and the default: each requirement is called from 0 to 100 %, on its own.

    >>> dv.example("triangle").activations == dv.every_pattern()
    True
    """
    return Activations("every_pattern")


def at_most(k: int) -> Activations:
    """For each service, any k requirements are called in full, or more of them in part.

    One MW of reserve can then stand behind several requirements.

    >>> case = dv.example("triangle").replace(activations=dv.at_most(1))
    >>> result = dv.clear(case, "exact")
    >>> print(result.accepted["up"].round().to_dict())
    {'A': 30.0, 'B': 30.0}
    """
    whole = isinstance(k, int | float | np.integer | np.floating) and not isinstance(k, bool)
    if not whole or not 1 <= k < np.inf or k % 1:
        raise InputError(f"at_most takes a whole number of requirements from 1, not {k!r}")
    return Activations("at_most", int(k))


def all_at_once() -> Activations:
    """Each service is called everywhere or nowhere, or everywhere by one and the same share.

    >>> case = dv.example("triangle").replace(activations=dv.all_at_once())
    >>> round(dv.clear(case, "exact").welfare)
    200
    """
    return Activations("all_at_once")


def checked(activations: Any, labels: GridLabels) -> Activations | pd.DataFrame:
    """A rule as it is, or a table whose nodes are the grid's, each once in a pattern."""
    if activations is None:
        return every_pattern()
    if isinstance(activations, Activations):
        return activations
    if callable(activations):
        raise InputError("activations: call the function, as in dv.all_at_once() or dv.at_most(2)")
    table = one_hour(activations, "activations")
    if not len(table):
        raise InputError("activations: the table has no pattern, so nothing would ever be called")
    table["node"] = labels.node_index[labels.nodes.find(table["node"].tolist(), "activations")]
    identity = table[["node", "direction"]].assign(pattern=_pattern_numbers(table))
    if "product" in table:
        identity["product"] = table["product"].map(loose)
    if (twice := identity.duplicated().to_numpy()).any():
        row = table[twice].iloc[0]
        raise InputError(f"activations: pattern {row['pattern']} names node {row['node']} twice")
    return table


def _pattern_numbers(table: pd.DataFrame) -> Ints:
    codes, names = pd.factorize(table["pattern"])
    return pd.factorize(np.array([key(name) for name in names], dtype=object))[0][codes]


def as_calls(
    activations: Activations | pd.DataFrame,
    labels: GridLabels,
    services: Sequence[str],
    requirements: Sites,
) -> Calls:
    """The array form of a checked set, over some requirements."""
    if isinstance(activations, pd.DataFrame):
        patterns = _table_patterns(activations, labels, services, requirements)[0]
        nothing = np.zeros((1, len(requirements)))
        return Listed(np.vstack([nothing, patterns]))
    if activations.rule == "all_at_once":
        present, service = np.unique(requirements.service, return_inverse=True)
        check_dense(2 ** len(present), len(service), "The patterns", "Use fewer services.")
        switches = np.array(list(product([0.0, 1.0], repeat=len(present))))
        return Listed(switches[:, service])
    return AtMost(requirements.service, activations.most or np.inf)


def _table_patterns(
    table: pd.DataFrame, labels: GridLabels, services: Sequence[str], requirements: Sites
) -> tuple[Floats, Bools]:
    """Patterns by requirements, and which rows of the table name a requirement."""
    number = _pattern_numbers(table)
    check_dense(number.max() + 1, len(requirements), "The patterns", "List fewer.")
    patterns = np.zeros((number.max() + 1, len(requirements)))
    node = labels.nodes.find(table["node"].tolist(), "activations")
    fraction, used = table["fraction"].to_numpy(), np.zeros(len(table), dtype=bool)
    for service, name in enumerate(services):
        own = np.flatnonzero(requirements.service == service)
        requirement = np.full(len(labels.node_index), -1)
        requirement[requirements.node[own]] = own
        rows = _rows_of_service(table, name) & (requirement[node] >= 0)
        patterns[number[rows], requirement[node[rows]]] = fraction[rows]
        used |= rows
    return patterns, used


def _rows_of_service(table: pd.DataFrame, service: str) -> Bools:
    """A table without the column `product` speaks of every product."""
    name, _, direction = service.rpartition(" ")
    rows = table["direction"] == direction
    if "product" in table:
        spellings = [p for p in table["product"].unique() if loose(p) == loose(name or PRODUCT)]
        rows &= table["product"].isin(spellings)
    return rows.to_numpy(bool)


def check_rows_are_used(
    table: pd.DataFrame, labels: GridLabels, services: Sequence[str], requirements: Sites
) -> None:
    """Refuse a call for reserve that nobody asks for there. It is a slip, as a rule."""
    used = _table_patterns(table, labels, services, requirements)[1]
    stray = table[~used & (table["fraction"].to_numpy() > 0)]
    if len(requirements) and len(stray):
        row = stray.iloc[0]
        service = f"{row.get('product', '')} {row['direction']}".strip()
        raise InputError(
            f"activations: pattern {row['pattern']} calls {service} at node {row['node']}, which "
            f"has no demand for it (the services are {listed(services)})"
        )
