"""Run the notebooks in place, which writes figures/ and its gallery, and print Tables I and II.

Give parts of names to run only some: python notebooks/run.py 05 belgium
To run none, and only write the gallery from the saved notebooks: python notebooks/run.py --gallery
"""

import json
import re
import sys
import time
import warnings
import zlib
from functools import cache
from pathlib import Path
from urllib.parse import quote

import nbformat
import pandas as pd
from nbclient import NotebookClient
from tqdm import tqdm

import deliverability as dv

HERE = Path(__file__).parent
TABLES = {
    "table_1_stochastic": "Table I: the stochastic formulation",
    "table_2_boxes": "Table II: inscribed boxes",
}

# The files that no notebook writes: by command, its page in the manual and each item's caption.
COMMANDS = {
    ("make year", "year.md"): {
        ("year_days.csv",): "Each market design's totals for each day of 2020 on the RTS-GMLC "
        "test grid, under our own bids and offers, in MWh and USD.",
        ("year_checks.csv",): "For each design, the hours of 2020 on the RTS-GMLC test grid that "
        "are proven deliverable, refuted or undecided, and what a replay of the calls finds stuck.",
        ("year_stuck.csv",): "The MWh that are stuck in 2020 on the RTS-GMLC test grid if the "
        "market ignores the grid, by month, hour of the day, direction and line.",
        ("year_variants.csv",): "Each design's totals over every 73rd hour of 2020 on the RTS-GMLC "
        "test grid, with the assumptions changed one at a time, in MWh and USD.",
        ("year_variant_bills.csv",): "Each design's bill in USD over every 73rd hour of 2020 on "
        "the RTS-GMLC test grid, by week and changed assumption.",
        ("year_commitment.csv",): "Twelve days of 2020 on the RTS-GMLC test grid with real unit "
        "commitment, cleared with and without deliverability, in MWh and USD, with each run's gap.",
    },
    ("make sweep", "benchmarks.md"): {
        ("sweep.png", "sweep.pdf", "sweep.csv"): "CPU time of inscribed boxes against the number "
        "of buses, on the typical and congested test grids of PGLib-OPF that have a DC dispatch. "
        "Each has made-up reserve requirements at up to 50 loads.",
    },
}
FORMATS = {".png": "PNG", ".pdf": "PDF", ".csv": "CSV", ".tex": "LaTeX"}
PREFACE = """# Figures and tables

Each figure and table stands here with its caption, under the notebook that makes it. The PDFs embed
their fonts, and the LaTeX tables need `booktabs` and `graphicx`. `make study` writes this page from
the saved notebooks, so to change a caption, edit the notebook's call of `keep`."""

# A line of one of the package's progress bars, which show only on a slow machine.
PROGRESS = re.compile(r".*\| \d+/\d+ \[.*\]|\w+: \d+ s, bound .*")


@cache
def reason_to_skip(name):
    """Only the notebook on Belgium needs a file from outside."""
    if "belgium" in name:
        try:
            with warnings.catch_warnings(action="ignore", category=dv.DataWarning):
                dv.example("belgium")
        except OSError as error:
            return f"{name} is skipped: {error}"
    return None


def drop_widget(data):
    """Without its kernel a widget shows an error. Keep its picture or text, or leave a remark."""
    if data.pop("application/vnd.jupyter.widget-view+json", None) is None:
        return
    if "(children=" in data.get("text/plain", ""):
        data["text/plain"] = "Run the notebook to see the interactive view here."


def is_progress(output):
    lines = [line.strip() for line in output.get("text", "").splitlines()]
    return output.get("name") == "stderr" and all(map(PROGRESS.fullmatch, filter(None, lines)))


def run(path, title):
    """Run a notebook in place. A terminal gets a bar that counts its cells; a log gets a line."""
    notebook = nbformat.read(path, as_version=4)
    count = sum(cell.cell_type == "code" for cell in notebook.cells)
    options = {"timeout": None, "record_timing": False, "store_widget_state": False}
    options["extra_arguments"] = ["--log-level=ERROR"]
    options["coalesce_streams"] = True  # of a line that is written over, keep only the last state
    options["resources"] = {"metadata": {"path": HERE}}
    look = {"bar_format": "{desc} {bar:20} cell {n}/{total}", "mininterval": 0, "miniters": 1}
    with tqdm(desc=title, total=count, leave=False, disable=None, **look) as bar:
        if bar.disable:
            print(f"{title} running {count} cells", flush=True)
        options["on_cell_executed"] = lambda **_: bar.update()
        NotebookClient(notebook, **options).execute()
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = [output for output in cell.outputs if not is_progress(output)]
        for output in cell.outputs:
            drop_widget(output.get("data", {}))
    nbformat.write(notebook, path)


def print_tables():
    """Our half of each table. The files in figures/ also hold the paper's."""
    for name, title in TABLES.items():
        table = pd.read_csv(HERE.parent / "figures" / f"{name}.csv", index_col="L")
        ours = table.filter(like="HiGHS").rename(columns=lambda header: header.split(": ")[-1])
        print(f"\n{title}, on case588_sdet\n{ours.reset_index().to_string(index=False)}")


def as_text(text):
    """Markdown that shows this text as it is, on one line."""
    text = re.sub(r"[\\`*_\[\]<>&$~|#]", r"\\\g<0>", " ".join(text.split()))
    return re.sub(r"^(\d*)([-+.)])", r"\1\\\2", text)  # or it would start a list


def kept(path):
    """A saved notebook's title, and what `book.keep` recorded in its outputs."""
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    prose = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
    heading = re.search(r"(?m)^# (.+)", prose)
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    records = [
        output["metadata"]["kept"] for output in outputs if "kept" in output.get("metadata", {})
    ]
    return heading[1] if heading else path.stem, records


def contents(book, figures):
    """The gallery's sections, as (title, source in Markdown) -> files -> caption."""
    claims = []
    for path in sorted(book.glob("*.ipynb"), key=lambda path: path.stem):  # originals before copies
        try:
            title, records = kept(path)
        except (ValueError, KeyError):
            print(f"{path.name} cannot be read as a notebook, so the gallery leaves it out.")
            continue
        source = f"From [{as_text(path.name)}](../notebooks/{quote(path.name)})."
        claims += [((title, source), record) for record in records]

    def is_current(record):
        return zlib.crc32((figures / record["files"][0]).read_bytes()) == record["checksum"]

    claims = [claim for claim in claims if (figures / claim[1]["files"][0]).exists()]
    sections = {}
    for section, record in claims:
        rivals = [other for _, other in claims if other["files"] == record["files"]]
        if record is next(filter(is_current, rivals), rivals[0]):
            sections.setdefault(section, {})[tuple(record["files"])] = record["caption"]
    for (command, page), items in COMMANDS.items():
        source = f"From `{command}`, which [the manual](../docs/{page}) describes."
        sections[f"Written by {command}", source] = items
    return sections


def gallery(book, figures):
    """The text of figures/README.md. It links only to files that exist, and to all of them."""
    unlisted = {path.name for path in figures.glob("*") if path.suffix in FORMATS}
    index, body = [], []
    for (title, source), items in contents(book, figures).items():
        entries = []
        for files, caption in items.items():
            entries += entry([name for name in files if (figures / name).exists()], caption)
            unlisted -= set(files)
        if entries:
            anchor = re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
            index.append(f"- [{as_text(title)}](#{anchor})")
            body += [f"## {as_text(title)}", source, *entries]
    if unlisted:
        links = [f"- [{as_text(name)}]({quote(name)})" for name in sorted(unlisted)]
        body += ["## Files that no saved notebook claims", "\n".join(links)]
    return "\n\n".join([PREFACE, "\n".join(index), *body]) + "\n"


def entry(files, caption):
    """The paragraphs of one figure or table."""
    if not files:
        return []
    name = as_text(Path(files[0]).stem)
    pictures = [f"![{name}]({quote(file)})" for file in files if file.endswith(".png")]
    links = ", ".join(f"[{FORMATS[Path(file).suffix]}]({quote(file)})" for file in files)
    heading = f"### {'Figure' if pictures else 'Table'}: {name}"
    return [heading, *pictures, as_text(caption) or "This has no caption.", links]


def write_gallery():
    figures = HERE.parent / "figures"
    if figures.is_dir():
        (figures / "README.md").write_text(gallery(HERE, figures), encoding="utf-8", newline="\n")


def main(parts):
    if parts == ["--gallery"]:
        write_gallery()
        return
    paths = sorted(HERE.glob("[0-9][0-9]_*.ipynb"))
    if unknown := [part for part in parts if not any(part in path.name for path in paths)]:
        sys.exit(f"No notebook has {' or '.join(unknown)} in its name.")
    paths = [path for path in paths if not parts or any(part in path.name for part in parts)]
    for number, path in enumerate(paths, 1):
        title = f"[{number:>2}/{len(paths)}] {path.name:<28}"
        if reason := reason_to_skip(path.name):
            print(reason, flush=True)
            continue
        start = time.perf_counter()
        run(path, title)
        write_gallery()  # after each, so that it is right even if a later notebook fails
        print(f"{title} done in {time.perf_counter() - start:.0f} s", flush=True)
    if not parts:
        print_tables()


if __name__ == "__main__":
    main(sys.argv[1:])
