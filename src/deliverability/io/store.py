"""Saving cases, results and studies as a folder of plain tables."""

import json
import os
import shutil
import uuid
from pathlib import Path
from typing import Any

import pandas as pd

from ..clearing import Result
from ..common.errors import InputError, listed
from ..grid import Domain, Network
from ..market.activations import Activations
from ..market.case import Case
from ..studies.study import Study
from ..tables.cells import read_text
from .migration import as_saved, drop_idle_chords, set_aside
from .sheets import read_sheet, write_sheet

FORMAT = 3
MANIFEST = "deliverability.json"
_TYPES: dict[str, Any] = {kind.__name__: kind for kind in (Case, Result, Study, Network, Domain)}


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
        text = json.dumps(
            manifest, indent=1, ensure_ascii=False, default=lambda value: value.item()
        )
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
            entry["tables"][name] = {"file": file} | write_sheet(part, root / file)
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
        raise InputError(
            f"{folder} has format {version}, and this release reads 1 to {FORMAT}. Upgrade."
        )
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
        raise InputError(
            f"{folder} has no {MANIFEST}. For a folder of typed tables, use read_case."
        )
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
        parts[name] = read_sheet(path, layout)
    values = {name: tuple(v) if isinstance(v, list) else v for name, v in entry["values"].items()}
    if "activations" in values:  # a rule; a table of patterns is among the tables
        parts["activations"] = Activations(**entry["values"]["activations"])
        del values["activations"]
    if version == 1 and entry["type"] == "Case":
        drop_idle_chords(parts["generators"], values)
    if version < 3 and entry["type"] == "Network":
        set_aside(parts["branches"], "circuits", "emergency_rating")
    if version < 3 and entry["type"] == "Case":
        set_aside(parts["generators"], "sells_reserve")
    if entry["type"] in ("Case", "Network", "Domain"):
        for name in entry["tables"].keys() - {"activations"}:
            headers = entry["tables"][name]["types"]
            parts[name] = as_saved(parts[name], name, headers, values.get("notes", ()))
    return _TYPES[entry["type"]](**parts, **values)
