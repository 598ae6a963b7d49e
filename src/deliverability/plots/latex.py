"""A table's text as LaTeX, laid out to fit an IEEE page."""

import re
import textwrap
from itertools import groupby
from typing import Any, NamedTuple

import pandas as pd

from ..common import InputError

COLUMN, PAGE = 252.0, 516.0  # pt: one column of an IEEE page, and both
# Type sizes in pt, and the space at each side of a column, from the roomiest down.
_SETTINGS = [("", 10, 6), (r"\footnotesize", 8, 6), (r"\footnotesize", 8, 3)]
_PARAGRAPH = 30  # characters on a line of a column of long text

_GREEK = {
    "α": "alpha", "β": "beta", "γ": "gamma", "δ": "delta", "ε": "varepsilon", "ζ": "zeta",
    "η": "eta", "θ": "theta", "ι": "iota", "κ": "kappa", "λ": "lambda", "μ": "mu", "ν": "nu",
    "ξ": "xi", "π": "pi", "ρ": "rho", "σ": "sigma", "τ": "tau", "υ": "upsilon", "φ": "phi",
    "χ": "chi", "ψ": "psi", "ω": "omega", "Γ": "Gamma", "Δ": "Delta", "Θ": "Theta", "Λ": "Lambda",
    "Ξ": "Xi", "Π": "Pi", "Σ": "Sigma", "Φ": "Phi", "Ψ": "Psi", "Ω": "Omega",
}  # fmt: skip
_SIGNS = {
    "→": "rightarrow", "←": "leftarrow", "↔": "leftrightarrow", "↑": "uparrow", "↓": "downarrow",
    "≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "∞": "infty", "∈": "in", "∆": "Delta",
    "⊂": "subset", "⊆": "subseteq", "✓": "surd", "✗": "times",
}  # fmt: skip
_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"$\\{name}$" for character, name in (_GREEK | _SIGNS).items()},
    **{character: f"$_{digit}$" for digit, character in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{character: f"$^{digit}$" for digit, character in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # at the start of a row it would be an argument of \\
    "*": "{*}",
    "−": "$-$",
}


def escape(text: str) -> str:
    r"""Text that LaTeX prints as it was written.

    >>> print(escape("5 % of λ_1"))
    5 \% of $\lambda$\_1
    """
    escaped = "".join(_ESCAPES.get(character, character) for character in " ".join(text.split()))
    return re.sub(r"-(?=-)", "-{}", escaped)  # two hyphens would become a dash


class Column(NamedTuple):
    """A column to set. `groups` are the headers above its own, which neighbours may share."""

    header: str
    groups: tuple[str, ...]
    cells: list[Any]
    numeric: bool


class _Set(NamedTuple):
    """A column as it is set: its header's lines, its cells in LaTeX, and its width in em."""

    header: list[str]
    cells: list[str]
    alignment: str
    width: float


def _width(text: str) -> float:
    """A width in em that Times and Computer Modern stay within."""
    narrow = len(re.findall(r"[ .,:;'!()\[\]ijlft]", text))
    wide = len(re.findall(r"[A-Zmw#%&+<>=]|[^\0-\xff]", text))
    widest = len(re.findall(r"[MW@→←↔∞]", text))
    return 0.54 * len(text) - 0.19 * narrow + 0.3 * wide + 0.22 * widest


def _cell(cell: Any, digits: int) -> tuple[str, str]:
    """A cell as it will read, and in LaTeX."""
    if pd.isna(cell):
        return "-", "--"
    if isinstance(cell, bool) or not isinstance(cell, int | float):
        return str(cell), escape(str(cell))
    text = f"{cell:,.{max(digits, 0)}f}" if isinstance(cell, float) else f"{cell:,}"
    return text.replace("-", "−"), "$" + text.replace(",", "{,}").replace("inf", r"\infty") + "$"


def _header_lines(header: str, room: int) -> list[str]:
    """A header broken between words, with its unit on a line of its own."""
    name, unit = re.split(r"\s+(?=[(\[][^()\[\]]*[)\]]$)|$", header, maxsplit=1)
    lines = textwrap.wrap(name, max(room, 10), break_long_words=False, break_on_hyphens=False)
    return [*lines, unit] if unit else lines or [""]


def _set(column: Column, digits: int, wrap: bool) -> _Set:
    pairs = [_cell(cell, digits) for cell in column.cells]
    texts = {text for text, _ in pairs}
    longest = max(map(len, texts), default=0)
    header = _header_lines(column.header, min(longest, _PARAGRAPH)) if wrap else [column.header]
    cells = [code for _, code in pairs]
    if wrap and longest > _PARAGRAPH:
        words = [word for text in texts for word in text.split()]
        width = max(_PARAGRAPH / 2, *map(_width, [*words, *header]))
        cells = [rf"\raggedright {cell}" for cell in cells]
        return _Set(header, cells, f"p{{{width:.1f}em}}", width)
    return _Set(header, cells, "r" if column.numeric else "l", max(map(_width, [*texts, *header])))


def _spans(columns: list[Column], level: int) -> list[tuple[str, int, int]]:
    """The shared headers of a level: each one's text, first column and count of columns."""
    spans, first = [], 0
    for groups, members in groupby(column.groups[: level + 1] for column in columns):
        count = len(list(members))
        spans.append((groups[-1], first, count))
        first += count
    return spans


def _table_width(columns: list[Column], sets: list[_Set], size: float, gap: float) -> float:
    """The width in pt. A shared header that is too long widens its last column."""
    widths = [size * column.width + 2 * gap for column in sets]
    for level in range(len(columns[0].groups)):
        for text, first, count in _spans(columns, level):
            short = size * _width(text) + 2 * gap - sum(widths[first : first + count])
            widths[first + count - 1] += max(short, 0)
    return sum(widths)


def _tabular(columns: list[Column], sets: list[_Set]) -> list[str]:
    # \raggedright takes over \\, so a table with paragraphs ends its rows by their full name.
    paragraphs = any(column.alignment.startswith("p") for column in sets)
    end = r" \tabularnewline" if paragraphs else r" \\"
    lines = [rf"\begin{{tabular}}{{{''.join(column.alignment for column in sets)}}}", r"\toprule"]
    for level in range(len(columns[0].groups)):
        spans = _spans(columns, level)
        cells = [rf"\multicolumn{{{count}}}{{c}}{{{escape(text)}}}" for text, _, count in spans]
        rules = [rf"\cmidrule(lr){{{at + 1}-{at + count}}}" for text, at, count in spans if text]
        lines += [" & ".join(cells) + end, *rules]
    depth = max(len(column.header) for column in sets)
    headers = [[""] * (depth - len(column.header)) + column.header for column in sets]
    lines += [" & ".join(map(escape, row)) + end for row in zip(*headers, strict=True)]
    lines.append(r"\midrule")
    lines += [" & ".join(row) + end for row in zip(*(column.cells for column in sets), strict=True)]
    return [*lines, r"\bottomrule", r"\end{tabular}"]


def _fitted(columns: list[Column], digits: int, room: float) -> list[str] | None:
    """The roomiest layout that is no wider than `room` pt, if there is one."""
    for wrap in (False, True):
        sets = [_set(column, digits, wrap) for column in columns]
        for command, size, gap in _SETTINGS if wrap else _SETTINGS[:1]:
            if _table_width(columns, sets, size, gap) > room:
                continue
            if not command:
                return _tabular(columns, sets)
            opening = rf"{{{command}\setlength{{\tabcolsep}}{{{gap}pt}}%"
            return [opening, *_tabular(columns, sets), "}%"]
    return None


def _scaled(columns: list[Column], digits: int) -> list[str]:
    """The tightest layout, shrunk to the page if LaTeX finds it too wide."""
    return [
        "% This table needs \\usepackage{graphicx}.",
        rf"\resizebox{{\ifdim\width>{PAGE:g}pt {PAGE:g}pt\else\width\fi}}{{!}}{{%",
        r"\footnotesize\setlength{\tabcolsep}{3pt}%",
        *_tabular(columns, [_set(column, digits, wrap=True) for column in columns]),
        "}%",
    ]


def latex_table(columns: list[Column], digits: int, caption: str | None, label: str | None) -> str:
    """A booktabs tabular. A caption or a label puts it in a float, one column wide if it fits.

    >>> column = Column("flow (MW)", (), [12.5], numeric=True)
    >>> latex_table([column], 1, None, None).splitlines()[4].split()[0]
    '$12.5$'
    """
    if label is not None and not re.fullmatch(r"[A-Za-z0-9:._/+ -]+", str(label)):
        raise InputError(f"label {label!r} may hold only letters, digits, spaces and : . _ / + -")
    floating = caption is not None or label is not None
    narrow = _fitted(columns, digits, COLUMN) if floating else None
    lines = narrow or _fitted(columns, digits, PAGE) or _scaled(columns, digits)
    if floating:
        environment = "table" if narrow else "table*"
        head = [rf"\begin{{{environment}}}", r"\centering"]
        head.append(rf"\caption{{{escape(str(caption or ''))}}}")  # a label points at the caption
        if label is not None:
            head.append(rf"\label{{{label}}}")
        lines = [*head, *lines, rf"\end{{{environment}}}"]
    return "\n".join(lines) + "\n"
