"""Opening what an earlier release saved, with the meaning that it had then."""

import warnings
from collections.abc import Iterable
from typing import Any

import pandas as pd

from ..common.errors import DataWarning, InputError
from ..market.costs import RELEASED_PIECES
from ..tables.columns import KINDS
from ..tables.headers import match_loosely
from ..tables.kinds import Checked, one_hour
from .sheets import encode


def drop_idle_chords(generators: pd.DataFrame, values: dict[str, Any]) -> None:
    """A case keeps its chords. One with no quadratic cost had none, and gets today's default."""
    curved = "cost_quadratic" in generators and generators["cost_quadratic"].any()
    if not curved and values["quadratic_pieces"] == RELEASED_PIECES:
        values["quadratic_pieces"] = None


def set_aside(table: pd.DataFrame, *columns: str) -> None:
    """Rename what would be read as columns that came with format 3, so that it stays unused."""
    for i in match_loosely(table.columns.tolist(), columns).values():
        old, new = table.columns[i], f"unused {table.columns[i]}"
        table.rename(columns={old: new}, inplace=True)
        message = f"The column {old!r} was not used when it was saved, and is now called {new!r}."
        warnings.warn(message, DataWarning, stacklevel=2)


def as_saved(table: Any, kind: str, saved_headers: Iterable[str], notes: Iterable[str]) -> Any:
    """A typed table whose unused columns stay unused, whatever today's reader makes of them.

    That reader refuses some columns, such as `in_service`, and knows others under new headers.
    A saved result was cleared without either, and must still open and mean the same.
    """
    if kind not in KINDS or not isinstance(table, pd.DataFrame):
        return table
    others = [column for column in table.columns if column not in KINDS[kind].known]
    unused = [column for column in others if encode(column) in saved_headers]
    if not unused:
        return table
    table.attrs["notes"] = tuple(notes)  # what has been said is not said again
    try:
        today = one_hour(table, kind)
        if all(column in today for column in unused):
            return Checked(today)
        doubt = f"{kind}: a column would be read as one of ours."
    except InputError as error:
        doubt = str(error)

    checked = one_hour(table.drop(columns=unused), kind)
    for column in unused:
        checked[column] = table[column].to_numpy()
    message = f"The table is opened as it was saved, with {unused} unused. In a new table, {doubt}"
    warnings.warn(message, DataWarning, stacklevel=2)
    order = sorted(checked.columns, key=lambda column: [*table.columns, column].index(column))
    return Checked(checked[order])
