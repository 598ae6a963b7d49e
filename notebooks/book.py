"""What the notebooks share: the style, where figures go, and a few small helpers."""

import html
import inspect
import os
import zlib
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from IPython import get_ipython
from IPython.display import Markdown, display

from deliverability import plots

QUICK = os.environ.get("DELIVERABILITY_QUICK") == "1"  # the tests stop early and write nothing
FIGURES = Path(__file__).parents[1] / "figures"

os.environ.setdefault("PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS", "false")
plt.style.use(plots.STYLE)
pd.set_option("display.float_format", lambda x: f"{round(x, 2) + 0.0:,.2f}")


def keep(item, name, caption=None, **options):
    """Write a table as CSV and LaTeX, or the figure of some axes as PDF and PNG.

    The caption is plain text. It is shown with the item, and `run.py` takes it from the saved
    notebook into figures/README.md. A table's other options go to `plots.save_table`.
    """
    if not isinstance(caption, str | None):
        raise TypeError(f"the caption of {name} must be text, not a {type(caption).__name__}")
    caption = " ".join(caption.split()) if caption else None
    is_table = isinstance(item, pd.DataFrame | pd.Series)
    if not QUICK:
        if is_table:
            plots.save_table(item, FIGURES / name, caption=caption, **options)
        else:
            plots.save(item, FIGURES / name)
        _record(Path(name), (".csv", ".tex") if is_table else (".png", ".pdf"), caption)
    return item if is_table else None


def _record(name, suffixes, caption):
    """Leave the caption in the cell's output, with the files' names in that output's metadata."""
    shell = get_ipython()
    if shell is None:
        return
    stem = (name.with_suffix("") if name.suffix in suffixes else name).as_posix()
    files = [stem + suffix for suffix in suffixes]
    # A copy of a notebook writes the same files. The checksum tells which of the two did so last.
    checksum = zlib.crc32((FIGURES / files[0]).read_bytes())
    record = {"files": files, "caption": caption or "", "checksum": checksum}
    text = f"{caption or ''} (figures/{stem})".strip()
    small = f'<p class="tex2jax_ignore mathjax_ignore"><small>{html.escape(text)}</small></p>'

    def show(_):
        shell.events.unregister("post_run_cell", show)
        display({"text/plain": text, "text/html": small}, raw=True, metadata={"kept": record})

    shell.events.register("post_run_cell", show)  # by then the picture stands above it


def say(text):
    """Prose whose numbers come from the code."""
    return Markdown(" ".join(text.split()))


def listing(*definitions):
    """The code of some imported functions or classes, so that a reader need not look for it."""
    code = "\n\n".join(inspect.getsource(definition) for definition in definitions)
    return Markdown(f"```python\n{code}```")


def solve(model):
    """Solve a PuLP model by HiGHS, check the status, and return the objective."""
    import pulp

    outcome = model.solve(pulp.HiGHS(msg=False))
    status = getattr(outcome, "status", outcome)  # PuLP 4 returns statistics, PuLP 3 a number
    if status != 1:
        raise RuntimeError(f"HiGHS did not prove an optimum: status {status}")
    return pulp.value(model.objective)
