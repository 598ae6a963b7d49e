"""Convex curves of many steps, of which the LP sees only those near the optimum.

A curve is a merit order: the bids of one requirement, the offers of one unit for one service, or
the chords of a quadratic cost. A variable stands for a *bundle* of neighbouring steps, at their
mean cost. A bundle whose steps lie on both sides of the price is split, until none is left. The
solution and its duals are then those of the LP with every step.

`add_kinks` and `add_chords` write the parts of (1) that are not linear in p. A *kink* is an output
at which a marginal cost steps up. A square is replaced by chords, which run in two *arms*, up and
down, from an output called its *anchor*. `market/costs.py` has both records.
"""

from typing import NamedTuple

import numpy as np

from ..common import Floats, Ints, sum_by
from ..lp import LP, NOTHING, Block
from ..market import UNLIMITED, Chords, Kinks, fill_in_order

PARTS = 16  # into which a bundle of a table's steps is split
_ARM_PARTS = 6  # with which an arm of chords starts; a grid may have thousands of arms
_PRICE_TOLERANCE = 1e-6


class Ranges(NamedTuple):
    """The steps `start` to `stop` of a curve, counted from its cheapest. One entry per bundle."""

    curve: Ints
    start: Ints
    stop: Ints


class Bundles(NamedTuple):
    """What some ranges hold."""

    width: Floats  # MW
    mean: Floats  # cost per MW
    lowest: Floats  # that of the first step
    highest: Floats  # that of the last step


class TableCurves:
    """Curves from the rows of a table. Rows with the same `owner` form one."""

    def __init__(self, owner: Ints, quantity: Floats, cost: Floats) -> None:
        self.quantity, self.cost = quantity, cost
        self.curve = np.unique(owner, return_inverse=True)[1]
        self.order = np.lexsort((cost, self.curve))
        self.count = np.bincount(self.curve)  # by curve: its number of steps
        self.offset = np.cumsum(self.count) - self.count

    def first_rows(self, ranges: Ranges) -> Ints:
        return self.order[self.offset[ranges.curve] + ranges.start]

    def bundles(self, ranges: Ranges) -> Bundles:
        start = self.offset[ranges.curve] + ranges.start
        stop = self.offset[ranges.curve] + ranges.stop
        first, last = self.order[start], self.order[stop - 1]
        width, mean = self.quantity[first], self.cost[first]
        for i in np.flatnonzero(stop - start > 1):
            rows = self.order[start[i] : stop[i]]
            quantity = np.minimum(self.quantity[rows], UNLIMITED)
            width[i] = quantity.sum()
            if width[i] > 0:
                mean[i] = quantity @ self.cost[rows] / width[i]
        return Bundles(width, mean, self.cost[first], self.cost[last])

    def edges(self, size: Ints, price: Floats | None) -> Ints:
        """Bundles by edges: where to cut bundles of `size` steps, from 0 up to that size.

        price: where it lies in each, from 0 at its first step to 1 at its last, if it is known.
        """
        return _equal_parts(size, PARTS)


class ChordCurves:
    """One curve for each arm of a quadratic cost, in MW away from its anchor."""

    def __init__(self, chords: Chords) -> None:
        self.chords = chords
        self.count = np.ceil(chords.length / chords.width * (1 - 1e-14)).astype(np.intp)

    def bundles(self, ranges: Ranges) -> Bundles:
        chords, arm = self.chords, ranges.curve

        def distance(step: Ints) -> Floats:
            return np.where(step < self.count[arm], step * chords.width[arm], chords.length[arm])

        def slope(start: Ints, stop: Ints) -> Floats:
            at_anchor = 2 * chords.anchor[arm] * chords.sign[arm]
            return chords.square[arm] * (at_anchor + distance(start) + distance(stop))

        return Bundles(
            width=distance(ranges.stop) - distance(ranges.start),
            mean=slope(ranges.start, ranges.stop),
            lowest=slope(ranges.start, ranges.start + 1),
            highest=slope(ranges.stop - 1, ranges.stop),
        )

    def edges(self, size: Ints, price: Floats | None) -> Ints:
        """Slopes rise evenly, so the price points at one chord. Cut out the fifth around it."""
        if price is None:
            return _equal_parts(size, _ARM_PARTS)
        chord = np.rint(price * (size - 1)).astype(np.intp)
        below = np.maximum(chord - size // 10, 0)
        above = np.minimum(chord + 1 + size // 10, size)
        return np.column_stack([0 * size, below, above, size])


def _equal_parts(size: Ints, parts: int) -> Ints:
    return np.outer(size, np.arange(parts + 1)) // parts


def _split(ranges: Ranges, edges: Ints) -> tuple[Ranges, Ints]:
    """The parts between the edges that are not empty, and the range that each part is of."""
    parent, part = np.nonzero(np.diff(edges))
    start = ranges.start[parent]
    limits = start + edges[parent, part], start + edges[parent, part + 1]
    return Ranges(ranges.curve[parent], *limits), parent


class Steps:
    """The variables of some curves, each from 0 to its bundle's width.

    Put `variables` into every row before the first `split`, as a part inherits its bundle's rows.
    """

    def __init__(self, lp: LP, curves: TableCurves | ChordCurves) -> None:
        self.lp, self.curves = lp, curves
        number = np.arange(len(curves.count))
        whole = Ranges(number, 0 * number, curves.count)
        self.ranges = _split(whole, curves.edges(curves.count, None))[0]
        self.bundles = curves.bundles(self.ranges)
        count = len(self.ranges.curve)
        self.variables = lp.add_variables(count, cost=self.bundles.mean, upper=self.bundles.width)
        self.bundled = bool(len(self.variables) < curves.count.sum())
        self.is_open = True

    def set_open(self, is_open: bool) -> None:
        """Closed curves are held at zero."""
        self.is_open = is_open
        self.lp.bound(self.variables, 0, self.bundles.width if is_open else 0)

    def first_step_loss(self) -> Floats:
        """By variable: the reduced cost of its cheapest step."""
        return self.lp.reduced_cost(self.variables) + self.bundles.lowest - self.bundles.mean

    def _prices(self) -> Floats:
        """By variable: what a MW of it earns in the last solution."""
        return self.bundles.mean - self.lp.reduced_cost(self.variables)

    def straddling(self) -> Ints:
        """The bundles that leave a step which pays, or take one which does not."""
        if not self.bundled or not self.is_open:
            return np.zeros(0, dtype=np.intp)
        bundles, taken = self.bundles, self.lp.value(self.variables)
        price = self._prices()
        leaves = (taken < bundles.width - NOTHING) & (bundles.lowest < price - _PRICE_TOLERANCE)
        takes = (taken > NOTHING) & (bundles.highest > price + _PRICE_TOLERANCE)
        return np.flatnonzero((leaves | takes) & (self.ranges.stop - self.ranges.start > 1))

    def split(self, which: Ints) -> None:
        """The first part of each bundle keeps its variable, and the others get new ones."""
        if not len(which):
            return
        whole = Ranges(*(column[which] for column in self.ranges))
        lowest, highest = self.bundles.lowest[which], self.bundles.highest[which]
        spread = np.maximum(highest - lowest, _PRICE_TOLERANCE)
        price = ((self._prices()[which] - lowest) / spread).clip(0, 1)
        ranges, parent = _split(whole, self.curves.edges(whole.stop - whole.start, price))
        bundles = self.curves.bundles(ranges)
        first = np.diff(parent, prepend=-1) != 0
        self.lp.bound(self.variables[which], 0, bundles.width[first])
        self.lp.set_costs(self.variables[which], bundles.mean[first])
        added = self.lp.copy_variables(
            self.variables[which[parent[~first]]],
            cost=bundles.mean[~first],
            upper=bundles.width[~first],
        )
        self.variables = self.variables.join(added)

        def updated(old: np.ndarray, new: np.ndarray) -> np.ndarray:
            old[which] = new[first]
            return np.concatenate([old, new[~first]])

        self.ranges = Ranges(*map(updated, self.ranges, ranges))
        self.bundles = Bundles(*map(updated, self.bundles, bundles))


class TableSteps(Steps):
    """The steps of a table of bids or offers."""

    curves: TableCurves

    def __init__(self, lp: LP, owner: Ints, quantity: Floats, cost: Floats) -> None:
        super().__init__(lp, TableCurves(owner, quantity, cost))

    @property
    def rows(self) -> Ints:
        """By variable: one of its rows of the table, which tells whose it is."""
        return self.curves.first_rows(self.ranges)

    def taken(self) -> Floats:
        """By row of the table: the MW that the last solution takes."""
        curves, values = self.curves, self.lp.value(self.variables).clip(0)
        if not self.bundled:
            return sum_by(self.rows, values)
        totals = sum_by(self.ranges.curve, values)
        return fill_in_order(curves.curve, curves.quantity, curves.cost, totals)


def add_kinks(lp: LP, p: Block, kinks: Kinks) -> None:
    """Output past a unit's first kink fills segments, each dearer than the last."""
    if not len(kinks.unit):
        return
    units, first, unit = np.unique(kinks.unit, return_index=True, return_inverse=True)
    last = np.diff(kinks.unit, append=-1) != 0
    width = np.where(last, np.inf, np.roll(kinks.start, -1) - kinks.start)
    # A segment costs, on top of p's own slope, the rises of its unit's kinks up to its own.
    risen = np.cumsum(kinks.rise)
    before_unit = (risen - kinks.rise)[first]
    segments = lp.add_variables(len(unit), cost=risen - before_unit[unit], upper=width)
    lp.add(p[units] - segments.sum_by(unit, len(units)) <= kinks.start[first])


def add_chords(lp: LP, p: Block, chords: Chords) -> list[Steps]:
    """Output is its anchor, plus the chords of the arm above, less those of the arm below."""
    if not len(chords.unit):
        return []
    steps = Steps(lp, ChordCurves(chords))
    units, first, unit = np.unique(chords.unit, return_index=True, return_inverse=True)
    arm = steps.ranges.curve
    moved = (steps.variables * chords.sign[arm]).sum_by(unit[arm], len(units))
    lp.add(p[units] == moved + chords.anchor[first])
    return [steps]
