"""`book.keep` records a caption, and `make study` turns the records into figures/README.md."""

import importlib.util
import re
import shutil

import nbformat
import pytest
from cases import ROOT

BOOK, FIGURES = ROOT / "notebooks", ROOT / "figures"
CAPTION = "1. Costs <b>$5</b> & *more* [a](b)\n for x_1 | x_2"
CELLS = [
    "import pandas as pd\nfrom book import keep\nfrom deliverability import plots",
    f"ax = plots.figure()\nax.plot([0, 1])\nkeep(ax, 'a line', caption={CAPTION!r})",
    "keep(pd.Series([1.0], name='MW'), 'a line', caption='One number', digits=1)",
    "keep(plots.figure(), 'bare')",
]


def runner(book):
    spec = importlib.util.spec_from_file_location("run_notebooks", BOOK / "run.py")
    run = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(run)
    run.HERE = book
    return run


def write(path, cells):
    cells = [nbformat.v4.new_markdown_cell("# 1. Lines"), *map(nbformat.v4.new_code_cell, cells)]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), path)


def study(book, *parts):
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("DELIVERABILITY_QUICK", raising=False)
        runner(book).main(list(parts))
    return (book.parent / "figures" / "README.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def studied(tmp_path_factory):
    book = tmp_path_factory.mktemp("project") / "notebooks"
    book.mkdir()
    shutil.copy(BOOK / "book.py", book)
    write(book / "01_lines.ipynb", CELLS)
    study(book, "01")
    return book.parent


@pytest.fixture
def book(studied, tmp_path):
    return shutil.copytree(studied, tmp_path / "project") / "notebooks"


def test_the_gallery_gives_each_picture_its_caption_as_text_and_its_files(book):
    page = study(book, "--gallery")
    assert "(../notebooks/01_lines.ipynb)" in page and "(#1-lines)" in page
    assert (
        "![a line](a%20line.png)\n\n"
        r"1\. Costs \<b\>\$5\</b\> \& \*more\* \[a\](b) for x\_1 \| x\_2"
        "\n\n[PNG](a%20line.png), [PDF](a%20line.pdf)"
    ) in page
    assert "One number\n\n[CSV](a%20line.csv), [LaTeX](a%20line.tex)" in page
    assert "![bare](bare.png)\n\nThis has no caption." in page
    assert "sweep" not in page and "no saved notebook claims" not in page


def test_the_caption_stands_under_the_picture_in_the_notebook(book):
    picture, caption = nbformat.read(book / "01_lines.ipynb", 4).cells[2].outputs
    assert "image/png" in picture.data and "&lt;b&gt;$5" in caption.data["text/html"]


def test_a_copy_is_listed_only_for_the_files_that_it_has_changed(book):
    before = study(book, "--gallery")
    copy = shutil.copy(book / "01_lines.ipynb", book / "01_lines-Copy1.ipynb")
    assert study(book, "--gallery") == before

    write(copy, [cell.replace("[1.0]", "[2.0]").replace("One", "Another") for cell in CELLS])
    original, copied = study(book, "Copy1").split("(../notebooks/01_lines-Copy1.ipynb)")
    assert "a%20line.png" in original and "a%20line.png" not in copied  # not run, and still there
    assert "Another number" in copied and "One number" not in original


def test_a_skipped_notebook_keeps_its_place(book):
    (book / "01_lines.ipynb").rename(book / "01_belgium.ipynb")
    write(book / "02_sum.ipynb", ["1 + 1"])
    run = runner(book)
    run.reason_to_skip = lambda name: "offline" if "belgium" in name else None
    run.main(["01", "02"])
    page = (book.parent / "figures" / "README.md").read_text(encoding="utf-8")
    assert "01_belgium.ipynb" in page and "One number" in page


def test_lost_files_are_not_linked_and_stray_ones_are_named(book, capsys):
    figures = book.parent / "figures"
    (figures / "bare.png").rename(figures / "stray.png")
    (figures / "a line.tex").unlink()
    (book / "Untitled.ipynb").touch()
    listed, stray = study(book, "--gallery").split("no saved notebook claims")
    assert "bare" not in listed and ".tex" not in listed
    assert re.findall(r"\((.*)\)", stray) == ["bare.pdf", "stray.png"]
    assert "Untitled.ipynb cannot be read" in capsys.readouterr().out
