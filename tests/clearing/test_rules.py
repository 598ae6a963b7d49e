"""Rules of one's own, against the LPs written out."""

import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pulp
import pytest
import reference
from cases import example, standard
from pytest import approx
from reference import random_case

import deliverability as dv
from deliverability.lp import model as lp

VARIABLES = {"spare": (0.0, 8.0, 3.0)}
STEP = 0.01


def random_rules(case, seed):
    """Rules of every sense on every table, among them a hard requirement."""
    rng, units = np.random.default_rng(seed), case.generators.index
    accepted = dv.clear(case).accepted.stack()
    node, service = accepted.idxmax()
    sellers = {("reserve", unit, service): 1.0 for unit in rng.choice(units, 3, replace=False)}
    bid = case.reserve_demand.iloc[-1]
    hard = "accepted", bid["node"], reference.service_name((bid["product"], bid["direction"]))
    rules = {
        "hard": ({hard: 1.0}, ">=", rng.uniform(2, 25)),
        "local": (sellers | {("accepted", node, service): -0.4, ("variable", "spare"): 1}, ">=", 0),
        "cap": ({("dispatch", "g0"): 2.0, ("reserve", "g0", service): 3.0}, "<=", 90.0),
        "tie": ({("dispatch", "g1"): 1.0, ("reserve", "g2", service): -0.5}, "==", 4.0),
    }
    for link in case.grid.links.index:
        rules[link] = ({("links", link): 1.0}, "<=", 3.0)
    return rules


def in_pulp(rules):
    def function(m):
        own = {name: m.variable(name, *limits) for name, limits in VARIABLES.items()}

        def quantity(table, *name):
            cell = name if len(name) > 1 else name[0]
            return own[cell] if table == "variable" else getattr(m, table).loc[cell]

        found = {}
        for name, (terms, sense, limit) in rules.items():
            left = pulp.lpSum(factor * quantity(*which) for which, factor in terms.items())
            found[name] = {">=": left >= limit, "<=": left <= limit, "==": left == limit}[sense]
        return found

    return function


def assert_obeyed(result, rules):
    def value(table, *name):
        table = result.variables if table == "variable" else getattr(result, table)
        return table.loc[name if len(name) > 1 else name[0]]

    for name, (terms, sense, limit) in rules.items():
        left = sum(factor * value(*which) for which, factor in terms.items()) - limit
        assert {">=": -left, "<=": left, "==": abs(left)}[sense] < 1e-5, name
        assert result.rules["slack"][name] == approx(abs(left), abs=1e-5)


def welfare_or_none(case, method, rules):
    try:
        return dv.clear(case, method, rules=in_pulp(rules)).welfare
    except dv.InfeasibleError:
        return -np.inf


@pytest.mark.parametrize("seed", range(24))
def test_each_method_equals_its_lp(seed):
    case = random_case(seed, rich=seed > 3)
    if seed % 4 == 3:
        case = case.replace(activations=dv.at_most(1))
    rules = random_rules(case, seed)
    for method in dv.METHODS:
        written = "stochastic" if method == "exact" else method
        right = reference.welfare(case, written, rules, VARIABLES)
        if right == -np.inf:
            with pytest.raises(dv.InfeasibleError, match=f"no schedule of '{method}' meets the"):
                dv.clear(case, method, rules=in_pulp(rules))
            continue
        result = dv.clear(case, method, rules=in_pulp(rules))
        assert result.welfare == approx(right, abs=1e-4), method
        assert_obeyed(result, rules)
        assert method == "unconstrained" or dv.verify(result).deliverable


@pytest.mark.parametrize("method", dv.METHODS)
@pytest.mark.parametrize("seed", [1, 5, 9])
def test_prices_lie_between_the_finite_differences(seed, method):
    case = random_case(seed, rich=True)
    rules = random_rules(case, seed)
    rules["hard"] = (*rules["hard"][:2], 2.0)
    result = dv.clear(case, method, rules=in_pulp(rules))
    assert result.rule_prices.abs().max() > 0.1
    for name, (terms, sense, limit) in rules.items():
        stricter = -STEP if sense == "<=" else STEP
        tight, loose = (
            welfare_or_none(case, method, rules | {name: (terms, sense, limit + change)})
            for change in (stricter, -stricter)
        )
        price = result.rule_prices[name]
        assert (loose - result.welfare) / STEP - 0.02 <= price, name
        assert price <= (result.welfare - tight) / STEP + 0.02, name


@pytest.mark.parametrize("method", dv.METHODS)
def test_a_hard_requirement_by_hand(method):
    """Nobody values the reserve, and it costs 2 per MW. The buyer's price is that cost."""
    case = example("triangle").with_reserve_demand([("A", 100, 0)])
    case = case.with_reserve_offers([("unit C", 200, 2)])
    result = dv.clear(case, method, rules=lambda m: {"need": m.accepted.loc["A", "up"] >= 25})
    assert (result.welfare, result.rule_prices["need"]) == approx((-50, 2))
    assert result.reserve_prices["buyer"]["A", "up"] == approx(2)


def test_an_infeasible_market_names_only_the_rules_at_fault():
    def rules(m):
        a, b = m.accepted["up"]
        return {"much": a + b >= 50, "little": m.reserve.iloc[0, 0] <= 40, "idle": a <= 99}

    with pytest.raises(dv.InfeasibleError, match="'much', 'little' together.* by 10") as error:
        dv.clear(example("triangle"), rules=rules)
    assert "idle" not in str(error.value)
    with pytest.raises(dv.InfeasibleError, match="A-B forward by 20 MW"):
        dv.clear(example("triangle").replace(load={"B": 90}), rules=lambda m: {})


def test_exact_meets_a_rule_that_its_fallbacks_cannot():
    def much(m):
        return {"much": pulp.lpSum(m.accepted["up"]) >= 100}

    case = example("triangle_two_suppliers")
    with pytest.raises(dv.InfeasibleError, match="'boxes' meets the rule 'much'"):
        dv.clear(case, "boxes", rules=much)
    assert dv.clear(case, "exact", rules=much, time_limit=600).status == "optimal"


def product(m):
    return {
        "fine": m.dispatch["unit C"] <= 5,
        "curved": m.dispatch["unit C"] * m.accepted.loc["A", "up"] <= 5,
    }


def unknown(m):
    rules = {"fine": m.dispatch["unit C"] <= 5}
    rules["lost"] = m.reserve.loc["coal", "up"] <= 5
    return rules


def built_first(m):
    square = m.dispatch["unit C"] ** 2
    return {"only": square <= 5}


def bounded(m):
    m.accepted.loc["A", "up"].upBound = 5
    return {}


def foreign(m, **options):
    other = pulp.LpProblem().add_variable("x", **options)
    return {"mixed": m.dispatch["unit C"] + other <= 5}


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (product, "the rule 'curved' of product is not linear"),
        (built_first, "the rule 'only' of built_first is not linear"),
        (unknown, "the rule 'lost' of unknown names something unknown: 'coal'"),
        (foreign, "'mixed' .*holds a variable .* not of this market"),
        (lambda m: foreign(m, cat="Integer"), "'mixed' .*holds .*dv.cuts"),
        (lambda m: {"on": m.variable("z", cat="Binary") <= 1}, "'z' is Binary.*dv.cuts"),
        (lambda m: {"bare": m.dispatch["unit C"] + 1}, "'bare' is no linear constraint"),
        (lambda m: {"true": 1 <= 2}, "'true' is no linear constraint"),
        (lambda m: {"all": m.dispatch <= 2}, "'all' .* cell by cell"),
        (lambda m: {"both": 5 <= m.dispatch["unit C"] <= 9}, "'both' .* neither True nor False"),
        (lambda m: {"top": m.accepted["up"].max() <= 9}, "'top' .* neither True nor False"),
        (lambda m: {"sum": pulp.lpSum(m.reserve) <= 9}, "'sum' .* sums over labels"),
        (lambda m: {"less": m.dispatch["unit C"] < 9}, "'less' .* needs <= or >="),
        (bounded, "lowBound or upBound"),
        (lambda m: m.dispatch["unit C"] <= 5, "must return a dict"),
        ([lambda m: {"a": m.dispatch["unit C"] <= 5}] * 2, "two rules are named 'a'"),
        (lambda m: {"a": m.variable("v") <= m.variable("v")}, "two variables are named 'v'"),
        (lambda m: {"a": m.variable("v", 2, 1) <= 5}, "'v' needs low <= high"),
        (lambda m: {"a": m.variable("gift", cost=-1) >= 5}, "unbounded.*gift"),
        ({"a": 1}, "rules must be a function"),
    ],
)
def test_bad_rules_are_named(rules, message):
    with pytest.raises(dv.InputError, match=message):
        dv.clear(example("triangle"), rules=rules)


def test_pandas_works_on_the_variables_and_pulp_is_left_as_it_was():
    kept = []

    def rules(m):
        bought = m.accepted.stack().groupby(level="service").sum()
        held = m.reserve.sum().reindex(["up", "down"], fill_value=0).add(bought, fill_value=0)
        kept.append(held["up"] <= 20)
        return {"twice the reserve": kept[0]}

    assert dv.clear(example("triangle"), rules=rules).welfare == approx(10)
    assert kept[0]


@pytest.mark.parametrize("method", ["boxes", "affine", "exact"])
def test_a_schedule_at_the_time_limit_obeys_the_rules(method, monkeypatch):
    case = standard("case118_ieee__api", 7)
    node = case.reserve_demand["node"][0]
    rules = {"hard": ({("accepted", node, "up"): 1.0}, ">=", 20.0)}
    optimum, solve, seen = welfare_or_none(case, method, rules), lp.LP.solve, set()
    for allowed in [3, 6, 9, 12, 15, 20, 25, 30, 40]:
        left = iter(range(allowed))

        def late(self, left=left, **options):
            if next(left, None) is None:
                raise TimeoutError
            solve(self, **options)

        monkeypatch.setattr(lp.LP, "solve", late)
        try:
            result = dv.clear(case, method, rules=in_pulp(rules), time_limit=600)
        except TimeoutError:
            seen.add("nothing")
            continue
        seen.add(result.status)
        assert_obeyed(result, rules)
        assert result.welfare - 1e-4 <= optimum <= result.welfare_bound + 1e-4
        assert (result.rule_prices is None) == (result.status == "time_limit")
    assert "nothing" in seen and len(seen) > 1


def at_most_at_a(limit):
    return lambda m: {"cap": m.accepted.loc["A", "up"] + m.variable("v", 1, 2, 0.5) <= limit}


def test_compare_and_clear_many_take_rules_and_never_resume_across_them(tmp_path):
    case = example("triangle")
    table = dv.compare(case, ["boxes", "unconstrained"], rules=at_most_at_a(11))
    assert table["welfare"].tolist() == approx([39.5, 109.5])
    with ThreadPoolExecutor(2) as pool:
        studies = [
            dv.clear_many([case], rules=rules, folder=tmp_path, executor=pool)
            for rules in (at_most_at_a(11), at_most_at_a(21), None, at_most_at_a(11))
        ]
    assert [study.summary["welfare"][0] for study in studies] == approx([39.5, 49.5, 60, 39.5])
    assert studies[3] == studies[0] and len(list(tmp_path.iterdir())) == 3
    assert studies[0].rule_prices.values.tolist() == [[0, "cap", approx(1)]]
    assert studies[0].variables.values.tolist() == [[0, "v", approx(1)]]


def test_a_running_total_gives_the_rules_as_they_were_written():
    def cumulative(m):
        total, rules = pulp.lpSum([]), {}
        for node, most in (("A", 10), ("B", 35)):
            total += m.accepted.loc[node, "up"]
            rules[node] = total <= most
        return rules

    assert dv.clear(example("triangle"), rules=cumulative).welfare == approx(35)


@pytest.mark.parametrize("number", [0, 1, 2, 5, 200, 201, 399])
@pytest.mark.parametrize(
    "mix",
    [
        lambda ours, theirs: ours + theirs,
        lambda ours, theirs: theirs - ours,
        lambda ours, theirs: 2 * ours + 3 * theirs,
        lambda ours, theirs: pulp.lpSum([ours, 1, theirs]),
        lambda ours, theirs: 0 * ours + theirs,
        lambda ours, theirs: 1 * theirs,
    ],
)
def test_a_variable_of_another_problem_is_refused_whatever_its_number(mix, number):
    other = pulp.LpProblem("mine")
    theirs = [other.add_variable(f"x{i}", 0, 5) for i in range(400)][number]
    with pytest.raises(dv.InputError, match="'r' .*not of this market"):
        dv.clear(
            example("triangle"), rules=lambda m: {"r": mix(m.accepted.iloc[0, 0], theirs) <= 2}
        )


def test_a_rule_is_named_wherever_its_lambda_stands():
    results = {}
    with pytest.raises(dv.InputError, match="the rule 'inner' .*unknown"):
        results["outer"] = dv.clear(
            example("triangle"), rules=lambda m: {"inner": m.dispatch["no such unit"] <= 2}
        )


def test_a_variable_of_an_earlier_clearing_is_refused():
    seen = []

    def rules(m):
        seen.append(m)
        return {"r": seen[0].accepted.iloc[0, 0] <= 20}

    assert dv.clear(example("triangle"), rules=rules).welfare == approx(50)
    with pytest.raises(dv.InputError, match="'r' .*not of this market"):
        dv.clear(example("triangle"), rules=rules)


def test_pulp_is_untouched_while_a_rule_function_runs():
    """The function may solve a model of its own, and other threads see nothing."""
    kinds = pulp.LpVariable, pulp.LpAffineExpression, pulp.LpConstraint
    before = [dict(vars(kind)) for kind in kinds]

    def rules(m):
        assert [dict(vars(kind)) for kind in kinds] == before
        rule = m.accepted.iloc[0, 0] <= 20
        with ThreadPoolExecutor(1) as pool:
            assert pool.submit(bool, rule).result()
        own = pulp.LpProblem("own", pulp.LpMaximize)
        x, y = own.add_variable("x", 0, 4), own.add_variable("y", 0, 4)
        own += x + y
        own += x + y <= 7
        own.solve(pulp.HiGHS(msg=False))
        return {"r": m.accepted.iloc[0, 0] <= pulp.value(own.objective)}

    assert dv.clear(example("triangle"), rules=rules).welfare == approx(37)
    assert sys.getprofile() is None


def test_slips_are_caught_under_a_profiler_and_when_the_function_hides_them():
    def hidden(m):
        with suppress(dv.InputError):
            bool(m.dispatch["unit C"] <= 5)
        return {"both": 5 <= m.dispatch["unit C"] <= 9}

    def profiler(*event):
        pass

    sys.setprofile(profiler)
    try:
        with pytest.raises(dv.InputError, match="neither True nor False"):
            dv.clear(example("triangle"), rules=hidden)
        assert sys.getprofile() is profiler
    finally:
        sys.setprofile(None)
