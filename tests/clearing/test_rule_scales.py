"""Rules whose coefficients, right sides and costs range from 1e-4 to 1e8."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pulp
import pytest
import reference
from cases import example
from pytest import approx
from reference import random_case
from test_rules import VARIABLES, in_pulp, random_rules

import deliverability as dv

TRIANGLE = example("triangle")
SEEDS = [*range(40), 44, 57, 130, 171, 222, 269]  # the later ones defeat HiGHS's tolerances
FAR = Fraction(10) ** 80  # stands in for an absent bound


@pytest.mark.parametrize("method", dv.METHODS)
@pytest.mark.parametrize(("big", "most"), [(1e8, 25), (1e7, 25), (1e6, 29.5), (1e5, 29.95)])
def test_a_large_coefficient_is_obeyed(big, most, method):
    """A MW past `most` costs 100 and is worth 50, so A buys `most`, and the price is 50."""
    case = TRIANGLE.with_reserve_demand([("A", 30, 50), ("B", 30, 50)])

    def permit(m):
        extra = m.variable("extra", 0, 1, cost=100 * big)
        return {"permit": m.accepted.loc["A", "up"] <= most + big * extra}

    result = dv.clear(case, method, rules=permit)
    assert (result.welfare, result.rule_prices["permit"]) == approx((50 * (most + 30), 50))


@pytest.mark.parametrize("method", dv.METHODS)
def test_the_price_of_an_equality_at_a_bound(method):
    """A's first MW is worth 8 and costs 5, so raising the right side from 0 loses -3."""
    case = TRIANGLE.with_reserve_demand([("A", 20, 8)]).with_reserve_offers([("unit C", 200, 5)])
    result = dv.clear(case, method, rules=lambda m: {"r": m.reserve.iloc[0, 0] == 0})
    assert result.rule_prices["r"] == approx(-3)


@pytest.mark.parametrize("method", ["boxes", "affine", "exact", "stochastic"])
def test_a_variable_that_pays_is_bounded_by_its_rule_or_by_the_grid(method):
    def sale(m):
        return {"sale": m.variable("kW sold", cost=-150) <= 1000 * m.accepted.loc["A", "up"]}

    def gift_with_a_catch(m):
        m.variable("gift", cost=-1)
        return {"catch": m.accepted.loc["A", "up"] >= 31}

    assert dv.clear(TRIANGLE, method, rules=sale).welfare == approx(30 * 1000 * 150 + 60)
    with pytest.raises(dv.InfeasibleError, match="'catch'"):
        dv.clear(TRIANGLE, method, rules=gift_with_a_catch)


@pytest.mark.parametrize("seed", range(12))
def test_scaling_a_rule_changes_no_schedule_and_divides_its_price(seed):
    rng, case = np.random.default_rng(seed), random_case(seed, rich=True)
    rules = random_rules(case, seed)
    factors = {name: 10 ** rng.uniform(-4, 7) for name in rules}
    scaled = {}
    for name, (terms, sense, limit) in rules.items():
        terms = {which: factors[name] * factor for which, factor in terms.items()}
        scaled[name] = terms, sense, factors[name] * limit
    for method in dv.METHODS:
        written = "stochastic" if method == "exact" else method
        right = reference.welfare(case, written, rules, VARIABLES)
        if right == -np.inf:
            with pytest.raises(dv.InfeasibleError, match="meets the rule"):
                dv.clear(case, method, rules=in_pulp(scaled))
            continue
        plain, other = (dv.clear(case, method, rules=in_pulp(each)) for each in (rules, scaled))
        assert other.welfare == approx(right, abs=1e-4)
        for table in ("dispatch", "links", "reserve", "accepted", "variables"):
            assert np.allclose(getattr(other, table), getattr(plain, table), atol=1e-5), table
        assert np.allclose(other.rule_prices * list(factors.values()), plain.rule_prices, atol=1e-5)


def wild(seed):
    """Rules on the triangle, as rows over (A, B, v, w), with the variables v and w."""
    rng = np.random.default_rng(seed)

    def number():
        return float(rng.choice([-1, 1]) * 10 ** rng.uniform(-4, 8))

    variables = []
    for _ in "vw":
        low, high = [(0.0, None), (None, None), (0.0, abs(number())), (0.0, 1.0)][rng.integers(4)]
        variables.append((low, high, number() * (rng.random() < 0.8)))
    own = [min(abs(number()), rng.random() * (high or 1e8)) for _, high, _ in variables]
    point = np.array([*rng.uniform(0, 35, 2), *own])
    rules = []
    for _ in range(rng.integers(1, 4)):
        row = np.zeros(4)
        for column in rng.choice(4, rng.integers(1, 4), replace=False):
            row[column] = number()
        limit = float(row @ point * rng.uniform(0.98, 1.02)) if rng.random() < 0.6 else number()
        limit = float(np.sign(limit) * np.clip(abs(limit), 1e-4, 1e8))
        rules.append((row.tolist(), rng.choice(["<=", ">=", "=="], p=[0.4, 0.4, 0.2]), limit))
    return variables, rules


def solved(equations):
    """The one solution of some equations, in fractions, or None."""
    rows = [list(row) for row in equations]
    for i in range(len(rows)):
        pivot = next((j for j in range(i, len(rows)) if rows[j][i]), None)
        if pivot is None:
            return None
        rows[i], rows[pivot] = rows[pivot], rows[i]
        rows[i] = [entry / rows[i][i] for entry in rows[i]]
        for j, row in enumerate(rows):
            if j != i and row[i]:
                rows[j] = [
                    entry - row[i] * other for entry, other in zip(row, rows[i], strict=True)
                ]
    return [row[-1] for row in rows]


def exact_welfare(variables, rules, most):
    """The best corner, without rounding. A and B are each worth 1, and may be `most` MW."""
    bounds = [(0, most), (0, most), *(variable[:2] for variable in variables)]
    limits = []
    for axis, (low, high) in zip(np.eye(4).tolist(), bounds, strict=True):
        limits += [(axis, ">=", -FAR if low is None else low), (axis, "<=", high or FAR)]
    limits = [([*map(Fraction, row), Fraction(limit)], s) for row, s, limit in limits + rules]
    gain = [1, 1, *(-Fraction(variable[2]) for variable in variables)]

    def obeys(x, row, sense):
        left = sum(a * b for a, b in zip(row, x, strict=False) if a) - row[-1]
        return {"<=": left <= 0, ">=": left >= 0, "==": left == 0}[sense]

    corners = (solved(row for row, _ in four) for four in combinations(limits, 4))
    corners = [x for x in corners if x and all(obeys(x, *limit) for limit in reversed(limits))]
    best = max((sum(g * v for g, v in zip(gain, x, strict=True)) for x in corners), default=-np.inf)
    return np.inf if best > 1e45 else float(best)


def as_function(variables, rules):
    def function(m):
        x = [*m.accepted["up"], *(m.variable(n, *v) for n, v in zip("vw", variables, strict=True))]
        found = {}
        for i, (row, sense, limit) in enumerate(rules):
            left = pulp.lpSum(a * b for a, b in zip(row, x, strict=True) if a)
            found[f"r{i}"] = {"<=": left <= limit, ">=": left >= limit, "==": left == limit}[sense]
        return found

    return function


@pytest.mark.parametrize("seed", SEEDS)
def test_wild_rules_give_the_exact_welfare_or_are_refused_by_name(seed):
    variables, rules = wild(seed)
    function = as_function(variables, rules)
    optima = {most: exact_welfare(variables, rules, most) for most in (30, 100)}
    for method in dv.METHODS:
        most = 100 if method == "unconstrained" else 30
        right = optima[most]
        try:
            result = dv.clear(TRIANGLE, method, rules=function)
        except dv.InfeasibleError as error:
            assert right == -np.inf and "'r" in str(error), method
            continue
        except dv.InputError as error:
            assert right == np.inf if "unbounded" in str(error) else "too far apart" in str(error)
            continue
        assert result.welfare == approx(right, rel=1e-6, abs=1e-4), method
        if method == "boxes":
            assert_prices_lie_between(result, variables, rules, most)


def assert_prices_lie_between(result, variables, rules, most):
    """Welfare is concave in a right side, so a price bounds the change over any step."""
    for i, (row, sense, limit) in enumerate(rules):
        stricter = (-1 if sense == "<=" else 1) * 1e-3 * abs(limit)
        for step in (stricter, -stricter):
            moved = [*rules[:i], (row, sense, limit + step), *rules[i + 1 :]]
            lost = result.rule_prices.iloc[i] * step * np.sign(stricter)
            rounding = 1e-4 + 1e-6 * (abs(result.welfare) + abs(lost))
            assert exact_welfare(variables, moved, most) <= result.welfare - lost + rounding


def test_few_wild_rules_are_refused():
    """A refusal is safe, but of no use. It is for rules whose numbers span many powers of ten."""
    refused = 0
    for seed in range(100):
        try:
            dv.clear(TRIANGLE, rules=as_function(*wild(seed)))
        except (dv.InputError, dv.InfeasibleError) as error:
            refused += "too far apart" in str(error)
    assert refused <= 20
