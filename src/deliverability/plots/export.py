"""Figures and tables for a paper. The same content gives the same bytes."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from ..io.sheets import encode
from .style import styled

_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row it would be an argument of \\
    "*": "{*}",
    "→": r"$\rightarrow$",
}


def _stem(path: str | os.PathLike[str], suffixes: tuple[str, str]) -> str:
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    return str(path.with_suffix("") if path.suffix in suffixes else path)


@styled
def save(figure: Any, path: str | os.PathLike[str]) -> None:
    """Write a figure, or the figure of some axes, as `path`.pdf and `path`.png."""
    figure, stem = figure.figure, _stem(path, (".pdf", ".png"))
    figure.savefig(f"{stem}.png", metadata={"Software": None})
    figure.savefig(f"{stem}.pdf", metadata=dict.fromkeys(["CreationDate", "Creator", "Producer"]))


def save_table(table: pd.DataFrame, path: str | os.PathLike[str], digits: int = 2) -> None:
    """Write a table, rounded, as `path`.csv and as a booktabs tabular in `path`.tex."""
    stem = _stem(path, (".csv", ".tex"))
    table = table.reset_index(drop=not any(table.index.names) and table.index.dtype.kind == "i")

    def rounded(cell: Any) -> Any:
        return round(cell, digits) + 0.0 if isinstance(cell, float) else cell

    def latex(cell: Any) -> str:
        if pd.isna(cell):
            return "--"
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            text = f"{cell:,.{digits if isinstance(cell, float) else 0}f}"
            return "$" + text.replace(",", "{,}").replace("inf", r"\infty") + "$"
        return "".join(_LATEX.get(c, c) for c in str(cell))

    rows = [[rounded(cell) for cell in row] for row in table.astype(object).to_numpy().tolist()]
    cells = pd.DataFrame([list(map(encode, row)) for row in rows], columns=table.columns)
    cells.to_csv(f"{stem}.csv", index=False, lineterminator="\n", encoding="utf-8-sig")
    header, *body = (" & ".join(map(latex, row)) + r" \\" for row in [table.columns, *rows])
    align = "".join("r" if dtype.kind in "fiu" else "l" for dtype in table.dtypes)
    lines = [rf"\begin{{tabular}}{{{align}}}", r"\toprule", header, r"\midrule", *body]
    text = "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])
    Path(f"{stem}.tex").write_text(text, encoding="utf-8", newline="\n")
