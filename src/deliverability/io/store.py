"""Saving cases, results and studies as a folder of plain tables, and opening every format of it."""

import csv
import io
import json
import os
import re
import shutil
import uuid
import warnings
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..clearing import Result
from ..common import DataWarning, InputError, listed
from ..grid import Domain, Network
from ..market import RELEASED_PIECES, Case
from ..market.activations import Activations
from ..studies.study import Study
from ..tables.cells import read_text
from ..tables.columns import KINDS, match_loosely
from ..tables.kinds import Checked, one_hour

FORMAT = 3
MANIFEST = "deliverability.json"
_TYPES: dict[str, Any] = {kind.__name__: kind for kind in (Case, Result, Study, Network, Domain)}

_WORD = re.compile(r"[^\W\d_][^\n\r\t]*(?<!\s)")
_MONTH = "jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz]"
# What a spreadsheet, pandas or `decode` would take for something other than text.
_RISKY = re.compile(
    rf"(tuple|period|date)(:.*)|true|false|wahr|falsch|n/?a|nan|null|none|inf(inity)?|({_MONTH})[a-z]*[\W\d]*\d",
    re.I,
)


def save(item: Case | Result | Study | Network | Domain, folder: str | os.PathLike[str]) -> None:
    """Write a folder of CSV tables that `load` reads back equal.

    The folder appears whole or not at all. An earlier save is replaced; a folder that holds
    anything else is refused.

    >>> dv.save(dv.clear(dv.example("triangle")), "my_result")
    >>> dv.load("my_result").status
    'optimal'
    """
    if type(item) not in _TYPES.values():
        raise InputError(f"cannot save a {type(item).__name__}; only {listed(_TYPES)}")
    folder = Path(folder).resolve()
    if folder.exists():
        _check_ours(folder)
    folder.parent.mkdir(parents=True, exist_ok=True)
    draft, previous = folder.with_name(f".{folder.name}.{uuid.uuid4().hex}"), _previous(folder)
    try:
        draft.mkdir()
        manifest = {"format": FORMAT} | _write(item, draft, "")
        text = json.dumps(manifest, indent=1, ensure_ascii=False, default=lambda x: x.item())
        (draft / MANIFEST).write_text(text + "\n", encoding="utf-8")
        for path in filter(Path.is_file, draft.rglob("*")):
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        if folder.exists():
            shutil.rmtree(previous, ignore_errors=True)
            folder.rename(previous)
        draft.rename(folder)
        shutil.rmtree(previous, ignore_errors=True)
    finally:
        if previous.exists() and not folder.exists():
            previous.rename(folder)
        shutil.rmtree(draft, ignore_errors=True)


def _previous(folder: Path) -> Path:
    """Where the earlier save waits during the two renames that replace it."""
    return folder.with_name(f".{folder.name}.previous")


def _check_ours(folder: Path) -> None:
    if not folder.is_dir():
        raise InputError(f"{folder} is a file; save needs a folder")
    ours = {MANIFEST, *_files(_manifest(folder))} if (folder / MANIFEST).exists() else set()
    present = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
    litter = (".ipynb_checkpoints/", ".DS_Store")
    if other := sorted(n for n in present - ours if not any(part in n for part in litter)):
        raise InputError(f"{folder} holds files that save did not write: {listed(other)}")


def _files(entry: dict[str, Any]) -> list[str]:
    nested = [name for part in entry.get("objects", {}).values() for name in _files(part)]
    return [table["file"] for table in entry["tables"].values()] + nested


def _write(item: Any, root: Path, prefix: str) -> dict[str, Any]:
    entry: dict[str, Any] = {"type": type(item).__name__, "values": {}, "objects": {}, "tables": {}}
    (root / prefix).mkdir(exist_ok=True)
    for name, part in item.parts().items():
        if isinstance(part, pd.DataFrame | pd.Series):
            file = f"{prefix}{name}.csv"
            entry["tables"][name] = {"file": file} | _write_sheet(part, root / file)
        elif isinstance(part, Activations):
            entry["values"][name] = part.parts()
        elif type(part) in _TYPES.values():
            entry["objects"][name] = _write(part, root, f"{prefix}{name}/")
        else:
            entry["values"][name] = part
    return entry


def _manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads(read_text(folder / MANIFEST))
        version = manifest["format"]
    except (json.JSONDecodeError, KeyError, TypeError) as error:
        raise InputError(f"{folder / MANIFEST} is damaged: {error}") from None
    if version not in range(1, FORMAT + 1):
        raise InputError(f"{folder} has format {version}, and we read 1 to {FORMAT}. Upgrade.")
    return manifest


def load(folder: str | os.PathLike[str]) -> Any:
    """Read what `save` wrote, in this release or an earlier one.

    >>> dv.save(dv.example("triangle"), "my_case")
    >>> dv.load("my_case") == dv.example("triangle")
    True
    """
    folder = Path(folder).resolve()
    if not folder.exists() and _previous(folder).exists():  # a crash came between the renames
        folder = _previous(folder)
    if not (folder / MANIFEST).exists():
        raise InputError(f"{folder} has no {MANIFEST}. For typed tables, use read_case.")
    try:
        manifest = _manifest(folder)
        return _read(manifest, folder, manifest["format"])
    except (KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"{folder} is damaged: {error!r}") from error


def _read(entry: dict[str, Any], root: Path, version: int) -> Any:
    parts = {name: _read(part, root, version) for name, part in entry["objects"].items()}
    for name, layout in entry["tables"].items():
        path = (root / layout["file"]).resolve()
        if not path.is_relative_to(root):
            raise InputError(f"{MANIFEST} names a file outside its folder: {layout['file']}")
        try:
            parts[name] = _read_sheet(path, layout)
        except InputError:
            raise
        except (csv.Error, ValueError, OverflowError) as error:
            raise InputError(f"{path.name} is damaged: {error}") from None
    values = {name: tuple(v) if isinstance(v, list) else v for name, v in entry["values"].items()}
    if "activations" in values:  # a rule; a table of patterns is among the tables
        parts["activations"] = Activations(**entry["values"]["activations"])
        del values["activations"]
    if version == 1 and entry["type"] == "Case":
        _drop_idle_chords(parts["generators"], values)
    if version < 3 and entry["type"] == "Network":
        _set_aside(parts["branches"], "circuits", "emergency_rating")
    if version < 3 and entry["type"] == "Case":
        _set_aside(parts["generators"], "sells_reserve")
    if entry["type"] in ("Case", "Network", "Domain"):
        for name in entry["tables"].keys() - {"activations"}:
            headers = entry["tables"][name]["types"]
            parts[name] = _as_saved(parts[name], name, headers, values.get("notes", ()))
    return _TYPES[entry["type"]](**parts, **values)


def _drop_idle_chords(generators: pd.DataFrame, values: dict[str, Any]) -> None:
    """A case keeps its chords. One with no quadratic cost had none, and gets today's default."""
    curved = "cost_quadratic" in generators and generators["cost_quadratic"].any()
    if not curved and values["quadratic_pieces"] == RELEASED_PIECES:
        values["quadratic_pieces"] = None


def _set_aside(table: pd.DataFrame, *columns: str) -> None:
    """Rename what would be read as columns that came with format 3, so that it stays unused."""
    for i in match_loosely(table.columns.tolist(), columns).values():
        old, new = table.columns[i], f"unused {table.columns[i]}"
        table.rename(columns={old: new}, inplace=True)
        message = f"The column {old!r} was not used when it was saved, and is now called {new!r}."
        warnings.warn(message, DataWarning, stacklevel=2)


def _as_saved(table: Any, kind: str, saved_headers: Iterable[str], notes: Iterable[str]) -> Any:
    """A typed table whose unused columns stay unused, whatever today's reader makes of them.

    That reader refuses some columns, such as one of directions, and knows others by new headers.
    A saved result was cleared without either, and must still open and mean the same.
    """
    if kind not in KINDS or not isinstance(table, pd.DataFrame):
        return table
    others = [column for column in table.columns if column not in KINDS[kind].known]
    unused = [column for column in others if encode(column) in saved_headers]
    if not unused:
        return table
    # What has been said is not said again.
    table.attrs["notes"] = table.attrs["warned"] = tuple(notes)
    with suppress(InputError):
        today = one_hour(table, kind)
        if all(column in today for column in unused):
            return Checked(today)
    checked = one_hour(table.drop(columns=unused), kind)
    for column in unused:
        checked[column] = table[column].to_numpy()
    message = f"{kind} is opened as it was saved, with {unused} unused. A new table would not be."
    warnings.warn(message, DataWarning, stacklevel=2)
    order = sorted(checked.columns, key=lambda column: [*table.columns, column].index(column))
    return Checked(checked[order])


def encode(cell: Any) -> str:
    """A cell's text. An apostrophe guards a name that could be taken for anything else.

    >>> [encode(cell) for cell in ("City", "=A1", "12", 12, None)]
    ['City', "'=A1", "'12", '12', '']
    """
    if isinstance(cell, str):
        return cell if _WORD.fullmatch(cell) and not _RISKY.fullmatch(cell) else "'" + cell
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, bool | np.bool_):
        return str(bool(cell)).upper()
    if isinstance(cell, int | np.integer):
        return str(cell)
    if isinstance(cell, float | np.floating):
        return "" if np.isnan(cell) else repr(float(cell))
    if isinstance(cell, datetime):
        return cell.isoformat()
    if isinstance(cell, tuple):
        return "tuple:" + json.dumps([encode(part) for part in cell], ensure_ascii=False)
    if isinstance(cell, pd.Period):
        return f"period:{cell.freqstr}:{cell.start_time.isoformat()}"
    if isinstance(cell, date):
        return f"date:{cell.isoformat()}"
    raise InputError(f"cannot save {cell!r}: cells must be text, numbers or times")


def decode(text: str, comma: bool = False) -> Any:
    """The inverse of `encode`. With `comma`, a spreadsheet has saved the file again.

    >>> decode("'12"), decode("12"), decode("0,5", comma=True)
    ('12', 12, 0.5)
    """
    if text.startswith("'") or not text:
        return text[1:] if text else None
    if text in ("TRUE", "FALSE"):
        return text == "TRUE"
    kind, _, rest = text.partition(":")
    if kind == "tuple" and rest:
        return tuple(map(decode, json.loads(rest)))
    if kind == "period" and rest:
        frequency, _, start = rest.partition(":")
        return pd.Period(start, frequency)
    if kind == "date" and rest:
        return date.fromisoformat(rest)
    if re.match(r"\d{4}-\d\d-\d\dT\d\d:", text):
        return pd.Timestamp(text)
    try:
        if text.lstrip("-").isdigit():
            return int(text)
        return float(text.replace(",", ".") if comma else text)
    except ValueError:
        return text


def _write_sheet(table: pd.DataFrame | pd.Series, path: Path) -> dict[str, Any]:
    """Write a table, and return what `_read_sheet` needs to restore its labels and types."""
    frame = table.to_frame(table.name or "value") if isinstance(table, pd.Series) else table
    counted = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
    depth = 0 if counted else frame.index.nlevels
    levels = [frame.index.get_level_values(i) for i in range(depth)]
    columns = [*levels, *(column for _, column in frame.items())]
    header = [*(level.name or "row" for level in levels), *frame.columns]
    with path.open("w", encoding="utf-8-sig", newline="") as file:  # the mark tells Excel UTF-8
        writer = csv.writer(file)
        writer.writerow(map(encode, header))
        writer.writerows(zip(*(map(encode, column.tolist()) for column in columns), strict=True))
    layout = {
        "index": [[level.name, str(level.dtype)] for level in levels],
        "columns": [frame.columns.name, str(frame.columns.dtype)],
        "types": {encode(name): str(dtype) for name, dtype in frame.dtypes.items()},
    }
    return layout | ({"series": table.name} if isinstance(table, pd.Series) else {})


def _typed(cells: list[Any], dtype: str | None) -> pd.Series:
    column = pd.Series(cells, dtype=object)
    if dtype in (None, "str"):  # the text type of pandas 3, which pandas 2 lacks
        return column.infer_objects()
    if dtype.startswith("datetime64"):
        return pd.Series(pd.DatetimeIndex(pd.to_datetime(column, utc="," in dtype))).astype(dtype)
    try:
        typed = column.astype(dtype)
    except (ValueError, TypeError):
        return column.infer_objects()  # edited by hand: the checks of a case will name the cell
    cut_short = typed.dtype.kind in "iub" and (typed != column).any()
    return column.infer_objects() if cut_short else typed


def _read_sheet(path: Path, layout: dict[str, Any]) -> pd.DataFrame | pd.Series:
    """Read what `_write_sheet` wrote, even if a spreadsheet has saved it again."""
    text = read_text(path, advice="save it as CSV in UTF-8")
    first = re.sub(r'"[^"]*"', "", text.partition("\n")[0])
    delimiter = next((mark for mark in ",;\t" if mark in first), ",")
    rows = [row for row in csv.reader(io.StringIO(text, newline=""), delimiter=delimiter) if row]
    header, *body = rows or [[]]
    if ragged := [i for i, row in enumerate(body, 2) if len(row) != len(header)]:
        raise InputError(f"{path.name}, line {ragged[0]}: not as many cells as the header has")
    cells = [[decode(row[j], delimiter != ",") for row in body] for j in range(len(header))]
    depth = len(layout["index"])
    levels = []
    for column, (name, dtype) in zip(cells, layout["index"], strict=False):
        kept = object if dtype == "object" else None
        levels.append(pd.Index(_typed(column, dtype), kept, name=name, tupleize_cols=False))
    types = [layout["types"].get(name) for name in header]
    columns = {j: _typed(cells[j], types[j]) for j in range(depth, len(header))}
    frame = pd.DataFrame(columns, pd.RangeIndex(len(body)))
    name, dtype = layout["columns"]
    frame.columns = pd.Index(_typed([decode(cell) for cell in header[depth:]], dtype), name=name)
    if levels:
        frame.index = pd.MultiIndex.from_arrays(levels) if depth > 1 else levels[0]
    return frame.iloc[:, 0].rename(layout["series"]) if "series" in layout else frame
