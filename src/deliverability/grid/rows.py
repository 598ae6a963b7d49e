"""A domain's rows as arrays: their flows, the redundant ones, and what net positions leave."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from ..common.arrays import Floats, Ints
from .arrays import GridArrays
from .published import HALF_DIGIT, rounding

_TOLERANCE = 1e-6  # MW


class Point(NamedTuple):
    """Where the grid stands, in MW."""

    state: Floats
    lost: Floats  # by cable with losses: what its sending hub withdraws beyond the set point


class Rows(NamedTuple):
    """Limits of a domain. Every field has one entry, or one row, for each."""

    names: Any  # an array of labels
    ram: Floats  # MW
    matrix: Floats  # by the state
    by_hub: Floats  # by the sending hub of each cable with losses

    def flows(self, point: Point) -> Floats:
        return self.matrix @ point.state - self.by_hub @ point.lost

    def with_ram(self, ram: Floats) -> "Rows":
        return self._replace(ram=ram)

    def only(self, chosen: Any) -> "Rows":
        return Rows(*(field[chosen] for field in self))

    def joined(self, other: "Rows") -> "Rows":
        return Rows(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))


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


def not_implied(spare: Rows, kept: Rows, balance: Floats, lower: Floats, upper: Floats) -> Any:
    """Which spare rows must join the kept ones, for all of them to hold.

    A state obeys `balance @ state == 0` and `lower <= state <= upper`. A row stays spare only if
    an LP proves that no state within the other rows overloads it.
    """
    size = len(lower)
    columns = np.arange(size, dtype=np.int32)
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    solver.setOptionValue("simplex_strategy", 4)  # primal, as only the objective changes
    solver.addVars(size, lower, upper)

    def add(block: Floats, low: Floats, high: Floats) -> None:
        packed = sparse.csr_array(block)
        solver.addRows(
            len(block), low, high, packed.nnz, packed.indptr[:-1], packed.indices, packed.data
        )

    add(kept.matrix, np.full(len(kept.ram), -np.inf), kept.ram)
    add(balance, np.zeros(len(balance)), np.zeros(len(balance)))
    needed = np.zeros(len(spare.ram), dtype=bool)
    for i in np.argsort(spare.ram, kind="stable").tolist():  # tight rows first: they imply others
        solver.changeColsCost(size, columns, -spare.matrix[i])
        solver.run()
        is_solved = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
        if not is_solved or -solver.getObjectiveValue() > spare.ram[i] + _TOLERANCE:
            add(spare.matrix[[i]], np.array([-np.inf]), spare.ram[[i]])
            needed[i] = True
    return needed


@dataclass(frozen=True, eq=False)
class Margins:
    """All limits of a domain, in MW."""

    grid: GridArrays  # for its areas and its links' ends
    rows: Rows
    spare: Rows  # the rows that a presolve found redundant; NaN where they could not be read
    links: Floats  # each link forward, then each link backward

    @property
    def by_element(self) -> Floats:
        return np.concatenate([self.rows.ram, self.links])

    def left_by(self, point: Point) -> "Margins":
        """Each limit less its flow. A mere shift leaves redundant rows redundant."""
        set_points = point.state[self.grid.node_count :]
        left = replace(
            self,
            rows=self.rows.with_ram(self.rows.ram - self.rows.flows(point)),
            spare=self.spare.with_ram(self.spare.ram - self.spare.flows(point)),
            links=self.links - np.concatenate([set_points, -set_points]),
        )
        if not point.lost.any():
            return left
        # With losses the two ends of a cable have moved unequally, and either may limit it now.
        set_by_rows = np.isclose(self.link_limits(), self.links)
        return replace(left, links=np.where(set_by_rows, left.link_limits(), left.links))

    def link_limits(self) -> Floats:
        """The limits that rows set on single links, ordered as `links`."""
        grid, rows = self.grid, self.rows.joined(self.spare)
        by_node, by_link = np.hsplit(rows.matrix, [grid.node_count])
        from_area, to_area = grid.area[grid.links.tail], grid.area[grid.links.head]
        effects = link_effects(by_node, by_link, grid.area, from_area, to_area)
        return np.concatenate(link_limits(effects, rows.ram))

    def without_rounding(self) -> "Margins":
        """Zero in place of each margin that rounded net positions alone can have made negative."""

        def cleaned(ram: Floats, most: Floats | float) -> Floats:
            return np.where((ram < 0) & (ram >= -most), 0.0, ram)

        def cleaned_rows(rows: Rows) -> Rows:
            return rows.with_ram(cleaned(rows.ram, rounding(rows.matrix) + rounding(rows.by_hub)))

        rows, spare = cleaned_rows(self.rows), cleaned_rows(self.spare)
        return replace(self, rows=rows, spare=spare, links=cleaned(self.links, HALF_DIGIT + 1e-9))

    def raised_by_overloads(self, left: "Margins") -> "Margins":
        """Each limit, raised by as much as `left` is negative."""
        return replace(
            self,
            rows=self.rows.with_ram(self.rows.ram - np.minimum(left.rows.ram, 0)),
            spare=self.spare.with_ram(self.spare.ram - np.minimum(left.spare.ram, 0)),
            links=self.links - np.minimum(left.links, 0),
        )

    def presolved_again(self) -> "Margins":
        """The same limits, with the spare rows that are no longer redundant back among the rows."""
        needed = self.readable.copy()
        if not needed.any():
            return self
        forward, backward = np.split(self.links, 2)
        free = np.full(self.grid.node_count, np.inf)
        lower, upper = np.concatenate([-free, -backward]), np.concatenate([free, forward])
        balance = self.grid.balance.toarray()
        needed[needed] = not_implied(self.spare.only(needed), self.rows, balance, lower, upper)
        back = self.spare.only(needed)
        taken = set(self.rows.names.tolist())
        for i, name in enumerate(back.names.tolist()):
            version = 1
            while back.names[i] in taken:
                version += 1
                back.names[i] = f"{name} #{version}"
            taken.add(back.names[i])
        return replace(self, rows=self.rows.joined(back), spare=self.spare.only(~needed))

    @property
    def readable(self) -> np.ndarray:
        """By spare row: whether all its numbers are known."""
        return ~np.isnan(self.spare.ram) & np.isfinite(self.spare.matrix).all(axis=1)
