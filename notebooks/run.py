"""Run the notebooks in place, which writes figures/, and print the paper's comparison.

Give parts of names to run only some: python notebooks/run.py 05 belgium
"""

import sys
import time
import warnings
from functools import cache
from pathlib import Path

import nbformat
import pandas as pd
from nbclient import NotebookClient

import deliverability as dv

HERE = Path(__file__).parent
TABLES = {
    "table_1_stochastic": "Table I: the stochastic formulation",
    "table_2_boxes": "Table II: inscribed boxes",
}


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


def run(path):
    notebook = nbformat.read(path, as_version=4)
    options = {"timeout": None, "record_timing": False, "store_widget_state": False}
    options["extra_arguments"] = ["--log-level=ERROR"]
    NotebookClient(notebook, resources={"metadata": {"path": HERE}}, **options).execute()
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            # Without its kernel a widget shows an error; its picture or text remains.
            output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
    nbformat.write(notebook, path)


def main(parts):
    for path in sorted(HERE.glob("[0-9][0-9]_*.ipynb")):
        if parts and not any(part in path.name for part in parts):
            continue
        if reason := reason_to_skip(path.name):
            print(reason)
            continue
        start = time.perf_counter()
        run(path)
        print(f"{path.name:<34}{time.perf_counter() - start:5.0f} s", flush=True)
    for name, title in {} if parts else TABLES.items():
        table = pd.read_csv(HERE.parent / "figures" / f"{name}.csv")
        print(f"\n{title}, on case588_sdet\n{table.to_string(index=False)}")


if __name__ == "__main__":
    main(sys.argv[1:])
