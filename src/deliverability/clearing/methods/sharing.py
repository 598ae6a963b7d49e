"""Holding enough reserve for a set of activations.

On the paper's cube every requirement may be called at once, so as much is held as is bought. On a
smaller set, (5a) becomes `sum r <= sum dr`, and the largest call says how much must be held.
"""

import numpy as np

from ...lp import Expression, dot
from ...market import AtMost, Groups, Listed
from ..first_stage import FirstStage


def relax_reserve_balance(stage: FirstStage) -> None:
    """(5a) as `sum r <= sum dr`, unless the set is the cube."""
    if not stage.market.calls.is_cube:
        stage.lp.bound_rows(stage.reserve_balance, -np.inf, 0)


def hold_the_largest_call(stage: FirstStage, groups: Groups) -> None:
    """Each group of sites holds at least what any pattern calls in it."""
    relax_reserve_balance(stage)
    calls = stage.market.calls
    held = stage.held.sum_by(groups.supplier, len(groups))
    if isinstance(calls, Listed):
        _hold_for_each_pattern(stage, groups, calls, held)
    elif calls.is_cube:
        stage.lp.add(held == stage.bought.sum_by(groups.requirement, len(groups)))
    else:
        stage.lp.add(held >= _largest_few(stage, groups, calls))


def _largest_few(stage: FirstStage, groups: Groups, calls: AtMost) -> Expression:
    """By group: at least the sum of its k largest requirements, where k is `calls.most`.

    That sum is the minimum over z of `k * z + sum_l max(bought[l] - z, 0)`.
    """
    z = stage.lp.add_variables(len(groups))
    above = stage.lp.add_variables(len(stage.bought))
    stage.lp.add(above + z[groups.requirement] >= stage.bought)
    return calls.most * z + above.sum_by(groups.requirement, len(groups))


def _hold_for_each_pattern(
    stage: FirstStage, groups: Groups, calls: Listed, held: Expression
) -> None:
    """held >= pattern @ bought, for each group and each listed pattern."""
    total = stage.lp.add_variables(len(groups))  # so that a row has one entry for all suppliers
    stage.lp.add(total == held)
    for group in np.unique(groups.requirement):
        own = groups.requirement == group
        patterns = np.unique(calls.matrix[:, own], axis=0)
        called = dot(patterns, stage.bought[own])
        stage.lp.add(total[[group]].repeat(len(patterns)) >= called)
