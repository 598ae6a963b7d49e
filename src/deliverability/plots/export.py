"""Figures and tables for a paper. The same content gives the same bytes."""

import csv
import os
import re
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..common import InputError
from ..io.store import encode
from ..tables.labels import key
from .latex import Column, latex_table
from .style import styled

# Headers under which a whole number names something, and counts nothing.
_NAMES = re.compile(
    r"(.*[ _])?(node|bus|zone|area|hub|from|to|generator|unit|branch|line|link|element|outage"
    r"|pattern|name|id|year|slack)([ _](id|no\.?|number|name))?",
    re.I,
)


def _stem(path: str | os.PathLike[str], suffixes: tuple[str, str]) -> str:
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    return str(path.with_suffix("") if path.suffix in suffixes else path)


@styled
def save(figure: Any, path: str | os.PathLike[str]) -> None:
    """Write a figure, or the figure of some axes, as `path`.pdf and `path`.png.

    >>> dv.plots.save(dv.plots.network(dv.example().grid), "grid")
    >>> sorted(path.name for path in Path().glob("grid.*"))
    ['grid.pdf', 'grid.png']
    """
    figure, stem = figure.figure, _stem(path, (".pdf", ".png"))
    figure.savefig(f"{stem}.png", metadata={"Software": None})
    figure.savefig(f"{stem}.pdf", metadata=dict.fromkeys(["CreationDate", "Creator", "Producer"]))


def save_table(
    table: pd.DataFrame | pd.Series,
    path: str | os.PathLike[str],
    digits: int = 2,
    *,
    caption: str | None = None,
    label: str | None = None,
) -> None:
    r"""Write a table, rounded to `digits`, as `path`.csv and in booktabs LaTeX as `path`.tex.

    The LaTeX fits an IEEE page. If it must, it breaks the headers into lines with each unit
    (as in "welfare (EUR/h)") on its own, then takes smaller type, and at last is scaled down,
    which needs graphicx. Columns with two levels get shared headers. A `caption` or a `label`
    puts the table in a float. The caption is plain text, as headers and cells are.

    The index holds names, and so do columns such as `node` and `from`: their numbers get no
    thousands mark. An unnamed index that counts from 0 is left out.

    >>> prices = pd.DataFrame({"price (EUR/MWh)": [1250.5]}, pd.Index([1001], name="bus"))
    >>> dv.plots.save_table(prices, "prices", caption="Prices", label="tab:prices")
    >>> print(Path("prices.tex").read_text())
    \begin{table}
    \centering
    \caption{Prices}
    \label{tab:prices}
    \begin{tabular}{rr}
    \toprule
    bus & price (EUR/MWh) \\
    \midrule
    1001 & $1{,}250.50$ \\
    \bottomrule
    \end{tabular}
    \end{table}
    """
    if isinstance(table, pd.Series):
        table = table.to_frame("value" if table.name is None else table.name)
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"save_table takes a DataFrame or a Series, not a {type(table).__name__}")
    if not isinstance(digits, int | np.integer):
        raise InputError(f"digits must be a whole number, not {digits!r}")
    columns = _columns(table, int(digits))
    if not columns:
        raise InputError("save_table: the table has no columns")
    text = latex_table([_for_latex(column) for column in columns], digits, caption, label)
    try:
        stem = _stem(path, (".csv", ".tex"))
        _write_csv(columns, Path(f"{stem}.csv"))
        Path(f"{stem}.tex").write_text(text, encoding="utf-8", newline="\n")
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}") from None


def _columns(table: pd.DataFrame, digits: int) -> list[Column]:
    """The index's levels, then the columns."""
    index, columns = table.index, []
    counted = index.names == [None] and index.equals(pd.RangeIndex(len(index)))
    no_groups = ("",) * (table.columns.nlevels - 1)
    for level, name in enumerate([] if counted else index.names):
        labels = index.get_level_values(level)
        if name is None:
            name = "index" if index.nlevels == 1 else f"level_{level}"
        columns.append(_column(key(name), no_groups, labels, digits, is_index=True))
    for name, values in table.items():
        parts = [key(part) for part in name] if no_groups else [key(name)]
        parts.sort(key=bool)  # a header with nothing under it moves down, next to its cells
        columns.append(_column(parts[-1], tuple(parts[:-1]), values, digits, is_index=False))
    return columns


class _Name(int):
    """A whole number that names something."""


def _column(
    header: str, groups: tuple[str, ...], values: Any, digits: int, is_index: bool
) -> Column:
    cells = [_plain(cell) for cell in values.tolist()]
    whole = all(cell.is_integer() for cell in cells if isinstance(cell, float))
    numbered = not any(isinstance(cell, float) for cell in cells)
    if whole and (_NAMES.fullmatch(header) or (is_index and numbered)):
        cells = [_Name(cell) if type(cell) in (int, float) else cell for cell in cells]
    else:
        cells = [round(cell, digits) + 0.0 if isinstance(cell, float) else cell for cell in cells]
    return Column(header, groups, cells, numeric=values.dtype.kind in "fiu")


def _plain(cell: Any) -> Any:
    """A cell as None, a number, a time or text."""
    if isinstance(cell, np.number | np.bool_):
        cell = cell.item()
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return None
    if isinstance(cell, tuple | list):
        return ", ".join(map(key, cell))
    return cell if isinstance(cell, int | float | str | date) else str(cell)


def _for_latex(column: Column) -> Column:
    cells = [str(cell) if isinstance(cell, _Name) else cell for cell in column.cells]
    return Column(column.header, column.groups, cells, column.numeric)


def _guarded(cell: Any) -> str:
    """A cell that a spreadsheet will not take for a formula or a date."""
    if isinstance(cell, date):
        return cell.isoformat()
    if isinstance(cell, str) and re.fullmatch(r"|#[a-z ]+|[1-9]\d{0,9}", cell):
        return cell  # "#equations" and "1001" show as they are written
    return encode(cell)


def _write_csv(columns: list[Column], path: Path) -> None:
    headers = [": ".join(filter(None, [*column.groups, column.header])) for column in columns]
    rows = zip(*(column.cells for column in columns), strict=True)
    with path.open("w", encoding="utf-8-sig", newline="") as file:  # the mark tells Excel UTF-8
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows(map(_guarded, row) for row in [headers, *rows])
