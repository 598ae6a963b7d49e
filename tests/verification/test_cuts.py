"""Cuts hold for every deliverable schedule, and make another model deliverable."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import reference
from cases import example, standard
from pytest import approx
from reference import Model, add_market, random_case, schedule_of

import deliverability as dv


def left_side(cut, quantities):
    """The cut over the quantities of a written-out model."""
    return sum(
        getattr(cut, table).loc[tuple(name) if len(name) > 1 else name[0]] * expression
        for (table, *name), expression in quantities.items()
    )


def value_at(cut, schedule):
    energy = cut.dispatch @ schedule.dispatch + cut.links @ schedule.links
    reserve = (cut.reserve * schedule.reserve).to_numpy().sum()
    return energy + reserve + (cut.accepted * schedule.accepted).to_numpy().sum()


def with_a_set(case, seed):
    sets = [None, dv.at_most(1), None, dv.all_at_once(), reference.random_patterns(case, seed)]
    return case.replace(activations=sets[seed % 5])


@pytest.mark.parametrize("seed", range(20))
def test_no_deliverable_schedule_breaks_a_cut(seed):
    """The most that a cut's left side can reach is found by the stochastic LP, written out."""
    case = with_a_set(random_case(seed, rich=seed > 1), seed)
    plate, exact = Model(200), Model(1200)
    gain, quantities = add_market(plate, case, None)
    plate.maximise(gain)
    deliverable = add_market(exact, case, "stochastic")[1]
    for schedule in (schedule_of(plate, case, quantities), dv.clear(case, "unconstrained")):
        cuts = dv.cuts(schedule)
        assert bool(cuts) != dv.verify(schedule).deliverable
        for cut in cuts[:2] + cuts[2:][-2:]:
            assert value_at(cut, schedule) - cut.limit == approx(cut.excess) and cut.excess > 0
            assert exact.maximise(left_side(cut, deliverable)) <= cut.limit + 1e-6
    for method in ("boxes", "exact"):
        assert dv.cuts(dv.clear(case, method)) == []


def with_storage(hours, method):
    """Three hours, in which the unit g0 is a store of 30 MWh that must back its upward reserve."""
    m, gain, parts = Model(2600), 0, []
    level = 10 * m.one
    for case in hours:
        own, quantities = add_market(m, case, method)
        level = level - quantities["dispatch", "g0"]
        upward = [q for name, q in quantities.items() if name[1] == "g0" and name[-1][-2:] == "up"]
        m.require(level - sum(upward), ">=", 0)
        m.require(level, "<=", 30)
        gain = gain + own
        parts.append(quantities)
    return m, gain, parts


@pytest.mark.parametrize("seed", [0, 1, 3, 7, 8, 9, 14])
def test_a_loop_of_cuts_ends_at_the_written_out_optimum(seed):
    base = with_a_set(random_case(seed, rich=True), seed)
    units = base.generators
    units.loc["g0", ["cost", "p_min", "p_max"]] = 0.0, -20.0, 20.0
    hours = [base.replace(generators=units, load=base.load * level) for level in (0.3, 1.0, 0.7)]
    written, gain, _ = with_storage(hours, "stochastic")
    right = written.maximise(gain)

    m, gain, parts = with_storage(hours, None)
    bounds = []
    for _ in range(40):
        bounds.append(m.maximise(gain))
        found = [
            (cut, quantities)
            for case, quantities in zip(hours, parts, strict=True)
            for cut in dv.cuts(schedule_of(m, case, quantities))
        ]
        if not found:
            break
        for cut, quantities in found:
            m.require(left_side(cut, quantities), "<=", cut.limit)
    assert not found and bounds[0] > right + 1
    assert bounds[-1] == approx(right, abs=1e-3)


def test_each_kind_of_cut_by_hand():
    case = example("triangle")
    [short] = dv.cuts(dv.Schedule(case, {}, {"unit C": 5}, {"A": 8}))
    assert short.reserve["up"].tolist() == [-1] and short.accepted["up"].tolist() == [1, 1]
    assert (short.limit, short.excess) == approx((0, 3))
    [energy] = dv.cuts(dv.Schedule(case.replace(load={"A": 60}), {"unit C": 60}))
    assert energy.reason == "energy alone overloads A-B backward" and energy.excess == approx(10)
    free = dv.clear(case, "unconstrained")
    assert dv.cuts(free, activations=dv.all_at_once()) == []


def test_no_cut_and_no_proof_is_never_an_empty_list():
    result = dv.clear(standard("case118_ieee__api", 12), "exact")
    bare = dv.Schedule(result.case, result.dispatch, result.reserve, result.accepted)
    with pytest.raises(TimeoutError, match="neither a cut nor a proof"):
        dv.cuts(bare, time_limit=1e-9)
    assert dv.cuts(bare) == []


@pytest.mark.parametrize("check", [dv.verify, dv.cuts, dv.sample])
def test_an_unused_column_of_a_table_of_activations_is_reported(check):
    table = pd.DataFrame({"pattern": [1], "node": "A", "fraction": 1.0, "owner": "TSO"})
    with pytest.warns(dv.DataWarning, match="the column 'owner' is not used"):
        check(dv.clear(example("triangle")), activations=table)


def test_a_cut_covers_a_node_that_bought_nothing():
    """Called together, A and B put a third of their difference on a line of 10 MW."""
    for demand in (None, [("A", 100, 1)]):
        case = example("triangle").with_reserve_demand(demand).replace(activations=dv.all_at_once())
        [cut] = dv.cuts(dv.Schedule(case, {}, {"unit C": 60}, {"A": 60, "B": 0}))
        fits = dv.Schedule(case, {}, {"unit C": 120}, {"A": 60, "B": 60})
        assert dv.verify(fits)
        assert cut.accepted["up"][["A", "B"]].tolist() == approx([1 / 3, -1 / 3])
        assert cut.reserve.iloc[0, 0] == approx(0) and cut.limit == approx(10)


@pytest.mark.parametrize("seed", range(20))
def test_cuts_hold_for_schedules_that_buy_elsewhere(seed):
    """The schedules behind the cuts buy at few nodes, and their case has no demand. The others
    are optima of the written-out LP, on the case's demand and for gains drawn at random,
    or for the cut's own left side."""
    case = with_a_set(random_case(seed, rich=seed > 9), seed).replace(reserve_offers=None)
    free = dv.clear(case, "unconstrained")
    bare = case.with_reserve_demand(None)
    rng, exact = np.random.default_rng(seed), Model(1200)
    quantities = add_market(exact, case, "stochastic")[1]
    others = []
    for _ in range(3):
        exact.maximise(sum(rng.uniform(-0.3, 1) * quantity for quantity in quantities.values()))
        others.append(schedule_of(exact, case, quantities))
    cuts = []
    for nodes in (*([node] for node in free.accepted.index), free.accepted.index):
        accepted = free.accepted.loc[nodes]
        cuts += dv.cuts(dv.Schedule(bare, free.dispatch, free.reserve, accepted, free.links))
    for cut in cuts[:8]:
        buyers = free.accepted.index  # a node that the cut does not list has no term in it
        whole = replace(cut, accepted=cut.accepted.reindex(buyers, fill_value=0.0))
        assert exact.maximise(left_side(whole, quantities)) <= cut.limit + 1e-6
        for other in others:
            energy = cut.dispatch @ other.dispatch + cut.links @ other.links
            held, bought = cut.reserve * other.reserve, cut.accepted * other.accepted
            assert energy + held.sum().sum() + bought.sum().sum() <= cut.limit + 1e-6
    assert cuts or dv.verify(free)
