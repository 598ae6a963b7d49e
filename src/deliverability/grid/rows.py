"""A domain's rows as arrays: their flows, the redundant ones, and what net positions leave."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..common import Bools, Floats, Ints, SolverError
from ..lp import LP, TOLERANCE, dot
from .arrays import GridArrays
from .published import HALF_DIGIT


def tied_hubs(matrix: Floats, ram: Floats) -> list[tuple[int, int]]:
    """Pairs of columns whose sum two opposite rows of zero RAM hold at zero."""
    rows = matrix[(ram == 0) & (np.count_nonzero(matrix, axis=1) == 2)]
    plus, minus = (
        {tuple(np.flatnonzero(row).tolist()) for row in rows if (row == sign).sum() == 2}
        for sign in (1, -1)
    )
    return [(a, b) for a, b in sorted(plus & minus)] if matrix.shape[1] > 2 else []


def link_effects(
    ptdf: Floats, link_ptdf: Floats, area: Ints, from_area: Ints, to_area: Ints
) -> Floats:
    """Rows by links: the flow per MW on each link. NaN in rows that trade within an area loads.

    A PTDF that is the same all over an area counts the area's net export, which leaves by links.
    """
    level = ptdf[:, np.unique(area, return_index=True)[1]]
    effects = link_ptdf + level[:, from_area] - level[:, to_area]
    if not effects.shape[1]:  # without links, one column still marks the rows
        effects = np.zeros((len(ptdf), 1))
    effects[(ptdf != level[:, area]).any(axis=1)] = np.nan
    return effects


def link_limits(effects: Floats, ram: Floats) -> tuple[Floats, Floats]:
    """The most MW that each link may carry forward and backward, by rows that hold it alone."""
    alone = (np.count_nonzero(effects, axis=1) == 1) & ~np.isnan(effects[:, 0] + ram)
    effects, ram = effects[alone], ram[alone, None]

    def tightest(load: Floats) -> Floats:
        room = np.divide(ram, load, out=np.full(load.shape, np.inf), where=load > 0)
        return room.min(axis=0, initial=np.inf)

    return tightest(effects), tightest(-effects)


class Margins(NamedTuple):
    """All limits of a domain: `matrix @ point <= ram` for its rows, and those of its links.

    A *point* is a state, followed by the MW that the sending hub of each cable with losses injects
    beyond the set point.
    """

    grid: GridArrays  # for its areas and its links' ends
    names: Any  # by row: its label
    ram: Floats  # by row, in MW; like `matrix`, NaN where a spare row could not be read
    matrix: Floats
    kept: Bools  # by row: whether it is an element, and no spare row that a presolve dropped
    links: Floats  # each link forward, then each link backward, in MW

    @property
    def by_element(self) -> Floats:
        return np.concatenate([self.ram[self.kept], self.links])

    @property
    def readable(self) -> Bools:
        """By row: whether all its numbers are known."""
        return ~np.isnan(self.ram) & np.isfinite(self.matrix[:, : self.grid.state_size]).all(axis=1)

    def left_by(self, point: Floats) -> "Margins":
        """Each limit less its flow. A mere shift leaves redundant rows redundant."""
        _, set_points, lost = np.split(point, [self.grid.node_count, self.grid.state_size])
        links = self.links - np.concatenate([set_points, -set_points])
        left = self._replace(ram=self.ram - self.matrix @ point, links=links)
        if not lost.any():
            return left
        # With losses the two ends of a cable have moved unequally, and either may limit it now.
        set_by_rows = np.isclose(self.link_limits(), self.links)
        return left._replace(links=np.where(set_by_rows, left.link_limits(), links))

    def link_limits(self) -> Floats:
        """The limits that rows set on single links, ordered as `links`."""
        grid = self.grid
        by_node, by_link, _ = np.hsplit(self.matrix, [grid.node_count, grid.state_size])
        from_area, to_area = grid.area[grid.links.tail], grid.area[grid.links.head]
        effects = link_effects(by_node, by_link, grid.area, from_area, to_area)
        return np.concatenate(link_limits(effects, self.ram))

    def without_rounding(self) -> "Margins":
        """Zero in place of each margin that rounded net positions alone can have made negative."""

        def cleaned(ram: Floats, factor: Floats | float) -> Floats:
            return np.where((ram < 0) & (ram >= -HALF_DIGIT * factor - 1e-9), 0.0, ram)

        ram = cleaned(self.ram, abs(self.matrix).sum(axis=1))
        return self._replace(ram=ram, links=cleaned(self.links, 1.0))

    def raised_by_overloads(self, left: "Margins") -> "Margins":
        """Each limit, raised by as much as `left` is negative."""
        ram = self.ram - np.minimum(left.ram, 0)
        return self._replace(ram=ram, links=self.links - np.minimum(left.links, 0))

    def presolved_again(self) -> "Margins":
        """The same limits. A row stays spare only if an LP proves that the others imply it."""
        spare = np.flatnonzero(self.readable & ~self.kept)
        if not len(spare):
            return self
        names, kept, ram = self.names.copy(), self.kept.copy(), self.ram
        matrix = self.matrix[:, : self.grid.state_size]
        forward, backward = np.split(self.links, 2)
        lp = LP(simplex_strategy=4)  # primal, as only the objective changes
        positions = lp.add_free_variables(self.grid.node_count)
        state = positions.join(lp.add_variables(len(forward), lower=-backward, upper=forward))
        lp.add(dot(self.grid.balance, state) == 0)
        lp.add(dot(matrix[kept], state) <= ram[kept])
        for i in spare[np.argsort(ram[spare], kind="stable")]:  # tight rows first: they imply more
            lp.set_costs(state, -matrix[i])
            with suppress(SolverError):  # without an optimum, nothing is proven
                lp.solve(confirm=False)
                if -lp.objective <= ram[i] + TOLERANCE:
                    continue
            lp.add(dot(matrix[[i]], state) <= ram[[i]])
            kept[i] = True
        taken = set(names[self.kept].tolist())
        for i in np.flatnonzero(kept & ~self.kept):
            version = 1
            while names[i] in taken:
                version += 1
                names[i] = f"{self.names[i]} #{version}"
            taken.add(names[i])
        return self._replace(names=names, kept=kept)
