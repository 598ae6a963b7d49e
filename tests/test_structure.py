"""The order of the layers, and the interface of each release."""

import ast
import json
import re
from importlib.util import resolve_name

import pytest
from cases import ROOT
from interface import interface

LAYERS = [
    "common",
    "lp",
    "tables",
    "grid",
    "market",
    "realtime",
    "clearing",
    "verification",
    "geometry",
    "studies",
    "io",
    "coupled",
    "plots",
]
SOURCE = ROOT / "src" / "deliverability"


def imports(path):
    """The full name of each module that a file imports, wherever in the file it does so."""
    package = ".".join(path.relative_to(SOURCE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def layers_used(layer):
    names = [name.split(".") for path in (SOURCE / layer).rglob("*.py") for name in imports(path)]
    return {name[1] for name in names if name[0] == "deliverability"}


def test_every_module_is_in_a_layer():
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} == set(LAYERS)
    assert [path.name for path in SOURCE.glob("*.py")] == ["__init__.py"]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_before_it(layer):
    assert layers_used(layer) <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_the_solver_knows_no_grid_and_real_time_no_table():
    assert layers_used("lp") == {"lp", "common"}
    for path in [*SOURCE.glob("lp/*.py"), *SOURCE.glob("realtime/*.py")]:
        assert "pandas" not in set(imports(path)), path.name


# A default that differs from a release's, since that one gave a wrong result.
CORRECTED = {("Case", "quadratic_pieces")}


def positional(parameters):
    return [name for name, kind, _ in parameters if kind.startswith("POSITIONAL")]


@pytest.mark.parametrize("pin", sorted(ROOT.glob("tests/released/*.json")), ids=lambda p: p.stem)
def test_every_call_of_a_release_still_works(pin):
    today = interface()
    for name, before in json.loads(pin.read_text()).items():
        assert name in today, name
        if before is None:
            continue
        now = {parameter: (kind, default) for parameter, kind, default in today[name]}
        assert positional(today[name])[: len(positional(before))] == positional(before), name
        for parameter, kind, default in before:
            assert parameter in now, (name, parameter)
            new_kind, new_default = now.pop(parameter)
            assert new_kind in (kind, "POSITIONAL_OR_KEYWORD"), (name, parameter)
            kept = default is None or new_default == default
            assert kept or (name, parameter) in CORRECTED, (name, parameter)
        for parameter, (kind, default) in now.items():
            assert default is not None or kind.startswith("VAR"), (name, parameter)


def test_the_manual_points_each_equation_at_its_function():
    page = (ROOT / "docs" / "formulations.md").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)^\| (\(.+?\)) \| .+ \| `([\w/]+\.py)` \| `(\w+)` \|$", page)
    assert len(rows) == 18
    for equations, file, name in rows:
        tree = ast.parse((SOURCE / "clearing" / file).read_text(encoding="utf-8"))
        (function,) = (node for node in ast.walk(tree) if getattr(node, "name", None) == name)
        for equation in equations.split(", "):
            assert equation in ast.get_docstring(function), (equation, name)
