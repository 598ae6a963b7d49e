"""The folder from which a study resumes: one JSON file for each step, named by all its inputs."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..clearing.problem import Rules
from ..common import has_parts
from ..market import RELEASED_PIECES, Case
from ..market.activations import every_pattern
from .step import Options, Record

_FORMAT = 1


def file_of(case: Case, rules: Rules | None, options: Options) -> str:
    """Whatever is left at its default adds nothing to the name, so earlier files still match."""
    parts = case.parts()
    if not isinstance(case.activations, pd.DataFrame) and case.activations == every_pattern():
        del parts["activations"]
    if case.quadratic_pieces is None and not case.arrays.units.costs.square.any():
        parts["quadratic_pieces"] = RELEASED_PIECES
    inputs = [*parts.values(), (options.method, options.time_limit)]
    if options.gap:
        inputs.append(("gap", options.gap))
    if rules is not None:
        entries = rules.matrix.tocoo()
        numbers = [entries.row, entries.col, entries.data, rules.constant, rules.sense]
        numbers += [rules.low, rules.high, rules.cost]
        inputs += [rules.names, rules.variables, *(column.tolist() for column in numbers)]
    digest = hashlib.sha256(str(_FORMAT).encode())
    for item in inputs:
        _feed(digest, item)
    return f"{digest.hexdigest()[:32]}.json"


def _feed(digest: Any, item: Any) -> None:
    if has_parts(item):
        for part in item.parts().values():
            _feed(digest, part)
    elif isinstance(item, pd.DataFrame | pd.Series):
        digest.update(repr([axis.tolist() for axis in item.axes]).encode())
        digest.update(repr(item.to_numpy(object).tolist()).encode())
    else:
        digest.update(repr(item).encode())


def odd_labels(case: Case, rules: Rules | None) -> dict[str, Any]:
    """The labels that JSON does not keep, such as tuples and times, by what it makes of them."""
    grid = case.grid.labels
    labels = [*case.labels.units.index, *grid.node_index, *grid.line_index, *grid.link_index]
    labels += [*rules.names, *rules.variables] if rules else []
    return {_as_json(label): label for label in labels if type(label) not in (str, int, float)}


def recall(path: Path, odd: dict[str, Any]) -> Record | None:
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):  # not cleared yet, or cut short by a crash
        return None
    if odd:
        columns = [column for table in record["tables"].values() for column in table]
        for column in (*columns, *record.get("hint", ())):
            column[:] = (
                odd.get(_as_json(cell), cell) if type(cell) in (str, list) else cell
                for cell in column
            )
    return record


def remember(path: Path, record: Record) -> None:
    """There is no draft, which a crash would leave behind. A file that is cut short is no JSON."""
    text = _as_json(record)
    try:
        path.unlink(missing_ok=True)
        with suppress(FileExistsError), path.open("x", encoding="utf-8") as file:
            file.write(text)  # unless another study is writing the same step
    except OSError as error:
        with suppress(OSError):
            path.unlink()
        advice = "The steps before it are kept, and a second call goes on from there"
        raise OSError(error.errno, f"{error.strerror} for a step. {advice}", str(path)) from None


def _as_json(item: Any) -> str:
    return json.dumps(item, default=_plain)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else repr(value)
