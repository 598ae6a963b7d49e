"""Notebooks 3 and 4 hold the paper's LPs in cells that stand alone, and modules agree with them."""

import ast
import importlib
import json
import os
import re
import shutil
import subprocess
import sys
from itertools import product
from types import SimpleNamespace

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import ROOT, example, standard

import deliverability as dv

pulp = pytest.importorskip("pulp")
pytest.importorskip("IPython")

BOOK = ROOT / "notebooks"
NOTEBOOKS = {"stochastic": "03_stochastic", "boxes": "04_inscribed_boxes"}
EQUATIONS = {
    "stochastic": "1 2 3 4 5a 5b 5c 5d 5e 6 7a 7b",
    "boxes": "IB1 IB2 IB3 IB4 IB5a IB5b IB5c IB5d IB5e IB6",
}
both = pytest.mark.parametrize("method", NOTEBOOKS)


def cells(name):
    return json.loads((BOOK / f"{name}.ipynb").read_text(encoding="utf-8"))["cells"]


def source(cell):
    return "".join(cell["source"])


def code(name, tag=None):
    chosen = [cell for cell in cells(name) if cell["cell_type"] == "code"]
    return [source(c) for c in chosen if tag is None or tag in c["metadata"].get("tags", [])]


def functions(text):
    return {node.name: node for node in ast.parse(text).body if isinstance(node, ast.FunctionDef)}


@pytest.fixture(scope="module")
def load():
    """Imports a module of notebooks/, and takes back the styles that this sets."""
    with (
        pytest.MonkeyPatch.context() as patch,
        mpl.rc_context(),
        pd.option_context("display.float_format", None),
    ):
        patch.syspath_prepend(BOOK)
        yield importlib.import_module
    sys.modules.pop("book", None)
    plt.close("all")


@pytest.fixture(scope="module")
def pasted():
    """What each notebook's opening cells define."""
    spaces = {method: {} for method in NOTEBOOKS}
    for method, name in NOTEBOOKS.items():
        exec("\n".join(code(name, "paper")), spaces[method])
    plt.close("all")
    return {method: SimpleNamespace(**space) for method, space in spaces.items()}


def plain_case(seed):
    """A meshed grid with the paper's kind of market. Two bids may share a node."""
    rng = np.random.default_rng(seed)
    ends = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (1, 3)]
    lines = pd.DataFrame(ends, columns=["from", "to"])
    lines = lines.assign(x=rng.uniform(0.05, 0.3, 6), rating=rng.uniform(15, 60, 6))
    units = pd.DataFrame({"node": range(5), "cost": rng.uniform(5, 40, 5), "p_min": 2})
    units["p_max"] = 40 + rng.choice([0, 30, 150], 5)
    bids = pd.DataFrame({"node": rng.integers(5, size=3), "quantity": rng.uniform(30, 90, 3)})
    bids["value"] = rng.uniform(10, 60, 3)
    return dv.Case(dv.Network(lines), units, pd.Series(rng.uniform(5, 40, 5)), bids)


# The shape of notebooks 3 and 4


@both
def test_a_notebook_is_short_and_opens_with_the_model(method):
    every = cells(NOTEBOOKS[method])
    assert len(every) <= 40
    assert any("pulp.LpProblem(" in source(c) for c in every[:10] if c["cell_type"] == "code")
    opening = code(NOTEBOOKS[method], "paper")
    assert code(NOTEBOOKS[method])[: len(opening)] == opening


@both
def test_each_equation_stands_just_above_the_function_with_its_number(method):
    every = cells(NOTEBOOKS[method])
    for number in EQUATIONS[method].split():
        name = number.lower() if method == "boxes" else f"eq{number}"
        (at,) = (i for i, cell in enumerate(every) if f"def {name}(" in source(cell))
        assert rf"\tag{{{number}}}" in source(every[at - 1])


@both
def test_the_cells_run_when_pasted_elsewhere_and_each_can_run_twice(method, tmp_path):
    name = NOTEBOOKS[method]
    chosen = code(name, "paper")
    if importlib.util.find_spec("pypsa"):
        chosen += code(name, "imported")
    script = [cell for cell in chosen for _ in range(2)] + chosen[::-1]
    (tmp_path / "pasted.py").write_text("\n".join(script), encoding="utf-8")
    env = os.environ | {"MPLBACKEND": "agg", "PYTHONPATH": str(ROOT / "src")}
    done = subprocess.run(
        [sys.executable, "pasted.py"], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    own = "45.00" if method == "stochastic" else "40.00"  # with the reader's constraint, by hand
    assert re.findall(r"welfare: (\S+)", done.stdout) == ["60.00"] * 2 + [own] * 3 + ["60.00"]


def test_an_equation_that_is_edited_and_run_again_takes_effect():
    space, opening = {}, code(NOTEBOOKS["boxes"], "paper")
    exec("\n".join(opening), space)
    plt.close("all")
    (cell,) = (cell for cell in opening if "def ib5e(" in cell)
    exec(cell.replace("<= m.F_max[k]", "<= 2 * m.F_max[k]"), space)
    assert space["solve"](space["boxes"](example("triangle"))[0]) == pytest.approx(120)


@pytest.mark.parametrize("number", [2, 3, 4, 6, 7, 10, 17, 19])
def test_solutions_show_their_answers_and_what_is_kept_has_a_caption(number):
    name = min(path.stem for path in BOOK.glob(f"{number:02}_*.ipynb"))  # and not a copy of it
    solutions = [cell for cell in cells(name) if "solution" in cell["metadata"].get("tags", [])]
    assert len(solutions) >= 2
    assert all(cell["outputs"] and "assert " in source(cell) for cell in solutions)

    outputs = [output for cell in cells(name) for output in cell.get("outputs", [])]
    kept = [o["metadata"]["kept"] for o in outputs if "kept" in o.get("metadata", {})]
    assert len(kept) == len(re.findall(r"\bkeep\(", "\n".join(code(name))))
    assert all(record["caption"] for record in kept)


# Their answers


@both
@pytest.mark.parametrize("seed", range(12))
def test_the_pasted_model_reaches_the_packages_welfare(pasted, load, method, seed):
    case, book = plain_case(seed), pasted[method]
    lp, m = getattr(book, method)(case)
    assert book.solve(lp) == pytest.approx(dv.clear(case, method).welfare, abs=1e-5)
    assert dv.verify(load("paper_models").schedule(m)).deliverable


@both
def test_a_domain_no_bids_and_no_ratings(pasted, method):
    six, triangle, book = example("six_nodes"), example("triangle"), pasted[method]
    for case in [
        six.replace(grid=six.grid.to_domain()),
        six.with_reserve_demand(None),
        triangle.replace(grid=triangle.grid.with_ratings({"A-B": np.inf})),
    ]:
        welfare = book.solve(getattr(book, method)(case)[0])
        assert welfare == pytest.approx(dv.clear(case, method).welfare, abs=1e-5)


@both
def test_an_lp_without_an_optimum_gives_no_number(pasted, method):
    lp, m = getattr(pasted[method], method)(example("triangle"))
    lp += m.dr[0] >= 31
    with pytest.raises(RuntimeError, match="did not prove an optimum"):
        pasted[method].solve(lp)


@pytest.mark.parametrize("pattern", [(1,), (1, 1, 0)])
def test_a_pattern_that_does_not_match_the_bids_is_refused(pasted, pattern):
    with pytest.raises(dv.InputError, match="each of the 2 bids"):
        pasted["stochastic"].stochastic(example("triangle"), [(0, 0), pattern])


def test_a_pair_with_an_unknown_node_is_refused(pasted):
    with pytest.raises(dv.InputError, match="unknown nodes: {'b'}"):
        pasted["boxes"].boxes(example("triangle"), [("C", "A"), ("C", "b")])


@both
def test_what_the_papers_model_would_ignore_is_refused_by_name(pasted, method):
    six = example("six_nodes")
    units, bids = six.generators, six.reserve_demand
    extras = {
        "downward reserve": six.with_reserve_demand(bids.assign(direction="down")),
        "several products": six.with_reserve_demand(bids.assign(product=list("aabb"))),
        "reserve offers": six.with_reserve_offers([("hydro", 10, 1)]),
        "quadratic costs": six.replace(generators=units.assign(cost_quadratic=0.1)),
        "fixed or": six.replace(generators=units.assign(cost_fixed=5)),
        "units that consume": six.replace(generators=units.assign(p_min=-1)),
        "without a limit": six.replace(generators=units.assign(p_max=np.inf)),
        "cost segments, links": example("template"),
        "borders": six.replace(borders=six.grid.branches[["from", "to"]]),
        "a reserve cap": six.replace(reserve_cap=0.5),
        "its own activations": six.replace(activations=dv.at_most(1)),
        "too many for PuLP": standard("case300_ieee", 30),
    }
    for words, case in extras.items():
        with pytest.raises(dv.InputError, match=words):
            getattr(pasted[method], method)(case)


# The modules


@pytest.mark.parametrize(
    ("name", "module", "shared"),
    [
        ("03_stochastic", "paper_models", 18),
        ("04_inscribed_boxes", "paper_models", 17),
        ("06_proposition_1", "sampling", 6),
    ],
)
def test_a_function_that_a_notebook_shows_is_the_modules(name, module, shared):
    text = "\n".join(code(name))
    text = re.sub(r'(def ib|"IB)(?=[1-4]|5[ab])', lambda x: x[0][:-2] + "eq", text)
    shown, held = functions(text), functions((BOOK / f"{module}.py").read_text(encoding="utf-8"))
    names = (shown.keys() & held.keys()) - set(NOTEBOOKS)  # the next test compares those two
    assert len(names) == shared
    for function in names:
        assert ast.unparse(shown[function]) == ast.unparse(held[function])


@both
def test_the_module_builds_the_very_lp_of_the_notebook(pasted, load, method, tmp_path):
    texts = []
    for owner in (pasted[method], load("paper_models")):
        getattr(owner, method)(example("six_nodes"))[0].writeLP(str(tmp_path / "model.lp"))
        text = (tmp_path / "model.lp").read_text().split("\n", 1)[1]  # without the problem's name
        text = re.sub(r"IB(?=[1-4]|5[ab])", "eq", text)
        texts.append(sorted(re.split(r"\n(?=\S)", text)))  # a row goes on in indented lines
    assert texts[0] == texts[1]


@pytest.fixture(scope="module")
def extensions(load):
    """The imports and the functions of notebook 19."""
    nodes = ast.parse("\n".join(code("19_the_general_model"))).body
    kept = [n for n in nodes if isinstance(n, ast.Import | ast.ImportFrom | ast.FunctionDef)]
    space = {}
    exec(ast.unparse(ast.Module(kept, [])), space)
    return SimpleNamespace(**space)


@pytest.mark.parametrize("seed", range(8))
def test_notebook_19s_changes_hold_on_other_grids(extensions, seed):
    x, case, rng = extensions, plain_case(seed), np.random.default_rng(seed)
    bids = case.reserve_demand.assign(direction=["up", "down", "up"], product=list("aab"))
    services = bids[["direction", "product"]].to_numpy()
    offers = [
        {"generator": g, "direction": way, "product": name, "quantity": 50, "cost": rng.random()}
        for g, (way, name) in product(case.generators.index, services)
        if rng.random() < 0.6
    ]
    signed = {"1": x.eq1_with_services, "2": x.eq2_upward, "3": x.eq3_downward}
    x.check(
        case.replace(reserve_demand=bids, reserve_offers=pd.DataFrame(offers)),
        signed | {"8": x.split_responses, "5c": x.eq5c_signed},
        signed | {"IB7": x.split_trades, "IB5e": x.ib5e_signed},
    )

    links = pd.DataFrame({"from": [0, 4], "to": [2, 1], "p_min": [-10, 0], "p_max": [20, 5]})
    linked = case.replace(grid=case.grid.replace(links=links))
    for method, model in [
        ("stochastic", x.STOCHASTIC | {"5c": x.eq5c_with_links}),
        ("boxes", x.BOXES | {"IB5d": x.ib5d_with_links}),
    ]:
        welfare = x.solve(x.build(linked, model | {"5b": x.eq5b_with_links})[0])
        assert welfare == pytest.approx(dv.clear(linked, method).welfare, abs=1e-5)


def test_the_strips_show_mw_and_give_no_share_for_an_overload(load):
    sampling, blind = load("sampling"), dv.clear(example("triangle"), "unconstrained")
    draws = pd.DataFrame({"A": [1, 0.5, 0.2], "B": [0, 0.35, 0.8]})
    table = sampling.by_best_response(blind, draws)
    assert table["overload"].tolist() == pytest.approx([100 / 3 - 10, 0, 10])

    ptdf = blind.case.grid.to_domain().ptdf
    added = ptdf[["A", "B"]].rsub(ptdf["C"], axis=0) @ (100 * draws).T  # C is the only supplier
    pd.testing.assert_frame_equal(sampling.by_given_response(blind, added), table, atol=1e-6)

    left, right = sampling.overload_strips({"blind": table}, ["unconstrained"]).figure.axes
    assert list(left.lines[1].get_xdata()) == pytest.approx([100 / 3 - 10, 10])
    assert list(right.lines[0].get_xdata()) == pytest.approx([50])


# No notebook depends on another


@pytest.mark.parametrize("path", sorted(BOOK.glob("[0-9][0-9]_*.ipynb")), ids=lambda p: p.stem)
def test_no_notebook_runs_anothers_cells(path):
    assert not re.search(r"definitions\(|\bexec\(|%run|nbformat", "\n".join(code(path.stem)))


# What programs could take from definitions(n) in release 53a67ce.
RELEASED = {
    3: """Model Path SimpleNamespace activated_positions add_scenario calls day_ahead dv
        energy_cost grid_limits highspy importlib island_in_pypsa keep least_output logging
        lpSum most_output net_positions np objective pairwise patterns pd plots product
        quantities reserve_balance responses say scenario solve step_widths stochastic
        system_balance""",
    4: """NamedTuple Path Trade all_trades box_fits boxes day_ahead definitions direct_trades
        dv effect geometry highspy importlib keep logging lpSum made_of_trades notebook_3 np
        pd permutations plots product reserve_positions say solve system_balance
        trade_quantities""",
    6: """QUICK definitions dv keep least_share margins np overloads pd plots product
        random_activations say solve strips""",
    10: """METHODS Model QUICK add_cut affine definitions dv energy_fits energy_market exact
        exact_by_the_package fixed_shares geometry keep lpSum margins most_violated
        notebook_3 np pd plots say shares_fit solve weights_and_prices""",
}


@pytest.mark.parametrize("notebooks", ["duplicated", "renamed", "emptied"])
def test_the_modules_serve_every_released_name_whatever_befalls_the_notebooks(notebooks, tmp_path):
    for path in BOOK.glob("*.py"):
        shutil.copy(path, tmp_path)
    for name in NOTEBOOKS.values():
        text = (BOOK / f"{name}.ipynb").read_text(encoding="utf-8")
        files = {
            "duplicated": {name: text, f"{name}-Copy1": text},
            "renamed": {f"my {name}": text},
            "emptied": {name: '{"cells": []}'},
        }
        for stem, content in files[notebooks].items():
            (tmp_path / f"{stem}.ipynb").write_text(content, encoding="utf-8")
    program = f"""
import deliverability as dv, paper_models
from models import definitions
for number, names in {RELEASED}.items():
    missing = set(names.split()) - set(vars(definitions(number)))
    assert not missing, (number, missing)
four, triangle = definitions(4), dv.example("triangle")
print(four.solve(four.boxes(triangle).lp), four.solve(paper_models.boxes(triangle)[0]))
"""
    env = os.environ | {"PYTHONPATH": str(ROOT / "src")}
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert list(map(float, done.stdout.split())) == pytest.approx([60, 60])


def test_a_function_can_be_replaced_in_one_copy_of_the_definitions(load):
    mine, other = load("models").definitions(3), load("models").definitions(3)
    mine.grid_limits = lambda m, s: None
    assert mine.solve(mine.stochastic(example("triangle")).lp) == pytest.approx(200)
    assert other.solve(other.stochastic(example("triangle")).lp) == pytest.approx(60)
