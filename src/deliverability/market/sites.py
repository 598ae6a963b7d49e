"""Services and sites.

service: a product and a direction, such as "aFRR up".
site:    a node and a service. A site where reserve is bought is a *requirement*, and one where
         it is sold is a *supplier*.
pool:    the sites of one service on one island. Only a pool's own suppliers can answer its calls.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..common import Columns, Floats, InputError, Ints
from ..grid.arrays import GridArrays
from ..tables.kinds import PRODUCT


def service_names(table: pd.DataFrame) -> list[str]:
    """Each row's service: "aFRR up", or just "up" where no product is named."""
    pairs = zip(table["product"].tolist(), table["direction"].tolist(), strict=True)
    return [direction if name == PRODUCT else f"{name} {direction}" for name, direction in pairs]


def signs(services: Sequence[str]) -> Floats:
    """+1 for each upward service and -1 for each downward one."""
    words = [str(name).rpartition(" ")[2] for name in services]
    for name, word in zip(services, words, strict=True):
        if word not in ("up", "down"):
            raise InputError(f"{name!r} is no service: write 'up', 'aFRR down' or the like")
    return np.array([1.0 if word == "up" else -1.0 for word in words])


@dataclass(frozen=True, eq=False)
class Sites(Columns):
    """Every field has one entry for each site."""

    node: Ints
    service: Ints
    sign: Floats  # +1 if the service is upward, and -1 if it is downward

    def pools(self, grid: GridArrays) -> Ints:
        """Each site's pool, as a number that means the same for any sites on this grid."""
        return self.service * grid.area_count + grid.island[self.node]


def gather(node: Ints, service: Ints, sign: Floats) -> tuple[Sites, Ints]:
    """The distinct sites among some rows, and each row's site. `sign` is by service."""
    width = int(node.max(initial=0)) + 1
    codes, site = np.unique(service * width + node, return_inverse=True)
    services, nodes = np.divmod(codes, width)
    return Sites(nodes, services, sign[services]), site


@dataclass(frozen=True, eq=False)
class Groups:
    """Suppliers and requirements that must balance together, numbered from 0."""

    supplier: Ints
    requirement: Ints
    names: Ints  # by group: the number that it was made from

    def __len__(self) -> int:
        return len(self.names)

    @classmethod
    def of(cls, supplier: Ints, requirement: Ints) -> "Groups":
        names, group = np.unique(np.concatenate([supplier, requirement]), return_inverse=True)
        return cls(group[: len(supplier)], group[len(supplier) :], names)

    @classmethod
    def pools(cls, grid: GridArrays, suppliers: Sites, requirements: Sites) -> "Groups":
        return cls.of(suppliers.pools(grid), requirements.pools(grid))
