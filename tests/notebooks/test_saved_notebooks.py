"""What a reader finds in every saved notebook, and in figures/, without running anything."""

import ast
import importlib.util

import nbformat
import pytest
from cases import ROOT
from IPython.core.inputtransformer2 import TransformerManager

BOOK, FIGURES = ROOT / "notebooks", ROOT / "figures"
NOTEBOOKS = sorted(BOOK.glob("[0-9][0-9]_*.ipynb"))
every_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)


@pytest.fixture(scope="module")
def run():
    spec = importlib.util.spec_from_file_location("run_notebooks", BOOK / "run.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def code_cells(path):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


def nodes(cell):
    return ast.walk(ast.parse(TransformerManager().transform_cell(cell.source)))


def called(node):
    """The name of the function that a node calls, without its module."""
    return ast.unparse(node.func).split(".")[-1] if isinstance(node, ast.Call) else ""


@every_notebook
def test_each_solution_is_folded_shows_its_answer_and_asserts_it(path):
    for cell in code_cells(path):
        tagged, title = "solution" in cell.metadata.get("tags", []), cell.source.split("\n")[0]
        assert tagged or not title.startswith("# Solution"), f"{title}: no tag"
        if tagged:
            assert cell.metadata.get("jupyter", {}).get("source_hidden"), f"{title}: not folded"
            assert cell.outputs, f"{title}: shows nothing"
            checks = [
                isinstance(n, ast.Assert) or called(n).startswith("assert") for n in nodes(cell)
            ]
            assert any(checks), f"{title}: asserts nothing"


@every_notebook
def test_each_kept_item_has_a_caption(path):
    for cell in code_cells(path):
        records = [o.metadata.kept for o in cell.outputs if "kept" in o.get("metadata", {})]
        for record in records:
            assert record.caption, f"{record.files[0]} has no caption"
        keeps = [ast.unparse(node) for node in nodes(cell) if called(node) == "keep"]
        assert len(records) >= len(keeps), f"run the notebook again to record {keeps}"


def test_figures_holds_what_the_notebooks_and_commands_write_and_no_more(run):
    claimed = {
        name for items in run.contents(BOOK, FIGURES).values() for files in items for name in files
    }
    present = {path.name for path in FIGURES.glob("[!.]*")}
    assert present == claimed | {"README.md"}


def test_the_gallery_is_that_of_the_saved_notebooks(run):
    page = (FIGURES / "README.md").read_text(encoding="utf-8")
    assert page == run.gallery(BOOK, FIGURES), "run python notebooks/run.py --gallery"
