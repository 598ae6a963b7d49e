"""The array form of the units' convex costs."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..common import Floats, InputError, Ints, listed, sum_by

UNLIMITED = 1e7  # MW: the LP's stand-in for infinity
RELEASED_PIECES = 50  # the number of chords that every case of format 1 had by default
_FINEST = 2.0**-10  # MW, about 1 kW: the widest chord where the user sets no number of them
_PRICE_STEP = 1e-4  # the most that such a chord's slope rises over the last, as a share of `cost`


class Kinks(NamedTuple):
    """The points where a marginal cost steps up, sorted by unit and output."""

    unit: Ints
    start: Floats  # MW
    rise: Floats  # per MWh


class Chords(NamedTuple):
    """The terms `square * p^2`, each replaced by its chords. One entry for each *arm*.

    An arm runs from `anchor`, up or down to the unit's limit, and is cut every `width` MW. Its
    chords overstate the cost by at most `square * width^2 / 4`.
    """

    unit: Ints
    square: Floats  # per MW^2 h
    anchor: Floats  # MW
    sign: Floats  # +1 for an arm above its anchor, and -1 for one below
    length: Floats  # MW
    width: Floats  # MW

    def overstatement(self, dispatch: Floats) -> Floats:
        """By arm: how far its chord lies above the curve at this dispatch, per hour."""
        distance = (self.sign * (dispatch[self.unit] - self.anchor)).clip(0, self.length)
        start = np.floor(distance / self.width) * self.width
        end = np.minimum(start + self.width, self.length)
        return self.square * (distance - start) * (end - distance)


class Costs(NamedTuple):
    """A unit costs `constant + slope p + square p^2 + sum of rise * max(p - start, 0)` per hour."""

    constant: Floats  # by unit
    slope: Floats  # by unit
    square: Floats  # by unit
    kinks: Kinks
    chords: Chords

    def of(self, dispatch: Floats) -> float:
        """The cost of a dispatch per hour, with chords for the squares."""
        smooth = self.constant + self.slope * dispatch + self.square * dispatch**2
        kinked = self.kinks.rise @ np.maximum(dispatch[self.kinks.unit] - self.kinks.start, 0)
        return float(smooth.sum() + kinked + self.chords.overstatement(dispatch).sum())

    def at_anchors(self, p_min: Floats) -> float:
        """The cost per hour that no variable of the LP carries: constants, and squares at anchors.

        A unit whose output is fixed has no arm, so `p_min` is its anchor.
        """
        anchor = np.where(self.square != 0, p_min, 0)
        anchor[self.chords.unit] = self.chords.anchor
        return float(self.constant.sum() + self.square @ anchor**2)

    @property
    def error(self) -> float:
        """The most by which the chords overstate the cost of any dispatch, per hour."""
        first_arm = np.unique(self.chords.unit, return_index=True)[1]
        return float(self.chords.square[first_arm] @ self.chords.width[first_arm] ** 2 / 4)


def unit_costs(
    generators: pd.DataFrame, segments: pd.DataFrame, unit: Ints, pieces: int | None
) -> Costs:
    """`unit` is each segment's generator, and `pieces` the number of chords, if it is fixed."""
    zeros = np.zeros(len(generators))
    slope = generators["cost"].to_numpy()
    square = zeros + np.asarray(generators.get("cost_quadratic", 0.0))
    return Costs(
        constant=zeros + np.asarray(generators.get("cost_fixed", 0.0)),
        slope=slope,
        square=square,
        kinks=_kinks(generators.index, slope, segments, unit),
        chords=_chords(generators, square, pieces),
    )


def _kinks(names: pd.Index, slope: Floats, segments: pd.DataFrame, unit: Ints) -> Kinks:
    start, cost = segments["start"].to_numpy(), segments["cost"].to_numpy()
    order = np.lexsort((start, unit))
    unit, start, cost = unit[order], start[order], cost[order]
    first = np.diff(unit, prepend=-1) != 0
    rise = cost - np.where(first, slope[unit], np.roll(cost, 1))
    if (falling := rise < -1e-9).any():
        raise InputError(
            f"cost_segments: the marginal cost of {listed(names[unit[falling]].unique())} "
            "falls as output rises; costs must be convex"
        )
    if (twice := ~first & (start == np.roll(start, 1))).any():
        raise InputError(f"cost_segments: duplicate start for {listed(names[unit[twice]])}")
    return Kinks(unit[rise > 0], start[rise > 0], rise[rise > 0])


def _chords(generators: pd.DataFrame, square: Floats, pieces: int | None) -> Chords:
    curved = np.flatnonzero(square)
    square = square[curved]
    low = generators["p_min"].to_numpy()[curved]
    high = generators["p_max"].to_numpy()[curved]
    if pieces is None:
        # Counted from the output nearest zero, so that a far limit moves no chord.
        anchor = np.clip(0.0, low, high)
        price_step = _PRICE_STEP * np.maximum(abs(generators["cost"].to_numpy()[curved]), 1)
        width = np.minimum(_FINEST, price_step / (2 * square)).clip(1e-6)
    else:
        anchor, width = low, (high - low) / pieces
        if not np.isfinite(width).all():
            unlimited = listed(generators.index[curved[~np.isfinite(width)]])
            raise InputError(
                f"generators: the quadratic cost of {unlimited} needs finite limits, "
                "or quadratic_pieces=None"
            )
    length = np.concatenate([high - anchor, anchor - low])
    if pieces is None:
        length = length.clip(max=UNLIMITED)
    arm = np.flatnonzero(length > 0)
    own = arm % max(len(curved), 1)
    sign = np.where(arm < len(curved), 1.0, -1.0)
    return Chords(curved[own], square[own], anchor[own], sign, length[arm], width[own])


def merit_order_cost(owner: Ints, quantity: Floats, cost: Floats, taken: Floats) -> Floats:
    """By owner: what its `taken` MW cost, if its cheapest steps are taken first."""
    return sum_by(owner, cost * fill_in_order(owner, quantity, cost, taken), len(taken))


def fill_in_order(owner: Ints, quantity: Floats, cost: Floats, taken: Floats) -> Floats:
    """By step: its part of the MW that its owner has `taken`, the cheapest step first."""
    order = np.lexsort((cost, owner))
    own = owner[order]
    size = np.minimum(quantity[order], taken[own].clip(0))  # so that no sum is infinite
    before = np.cumsum(size) - size
    before -= before[np.searchsorted(own, own)]
    filled = np.empty(len(owner))
    filled[order] = (taken[own] - before).clip(0, size)
    return filled
