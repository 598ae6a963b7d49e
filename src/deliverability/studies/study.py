"""What `clear_many` returns: the steps' results as tidy tables."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from ..common import listed, same
from .step import COLUMNS, SUMMARY, Record


def _no_rows(name: str) -> Any:
    return field(default_factory=lambda: pd.DataFrame(columns=["step", *COLUMNS[name]]))


@dataclass(eq=False, repr=False)
class Study:
    """Tidy tables with a column `step`; `summary` has a row for every step, failed or not.

    `reserve` and `shadow_prices` leave out zeros. Units are those of a `Result`.

    >>> dv.clear_many({"night": dv.example("triangle")}).accepted.round()
        step node service  accepted
    0  night    A      up      30.0
    1  night    B      up      30.0
    """

    summary: pd.DataFrame
    dispatch: pd.DataFrame
    reserve: pd.DataFrame
    accepted: pd.DataFrame
    links: pd.DataFrame
    flows: pd.DataFrame
    energy_prices: pd.DataFrame
    reserve_prices: pd.DataFrame
    shadow_prices: pd.DataFrame
    rule_prices: pd.DataFrame = _no_rows("rule_prices")
    variables: pd.DataFrame = _no_rows("variables")

    @property
    def failures(self) -> pd.Series:
        """The error of each step that failed.

        >>> case = dv.example("triangle")
        >>> study = dv.clear_many({"night": case, "peak": case.replace(load={"A": 1e4})})
        >>> study.failures.index.tolist()
        ['peak']
        """
        return self.summary.loc[self.summary["status"] == "failed", "error"]

    def parts(self) -> dict[str, Any]:
        """The study's fields, by name.

        >>> study = dv.clear_many([dv.example("triangle")])
        >>> study.parts()["summary"] is study.summary
        True
        """
        return {part.name: getattr(self, part.name) for part in fields(self)}

    __eq__ = same

    def __repr__(self) -> str:
        counts = (f"{n} {status}" for status, n in self.summary["status"].value_counts().items())
        failed = [f"\n  {step}: {error}" for step, error in self.failures.head(5).items()]
        return f"Study of {len(self.summary)} steps: {listed(counts)}{''.join(failed)}"


def study_of(steps: pd.Index, records: list[Record]) -> Study:
    """The records give up their tables as they are joined, which keeps the peak of memory low."""
    tables = {name: _joined(name, steps, records) for name in COLUMNS}
    summary = pd.DataFrame([record["summary"] for record in records], steps, SUMMARY)
    return Study(summary, **tables)


def _joined(name: str, steps: pd.Index, records: list[Record]) -> pd.DataFrame:
    found = [record.get("tables", {}).pop(name, [[]]) for record in records]
    lengths = np.array([len(table[0]) for table in found], dtype=np.intp)
    data = {"step": steps.repeat(lengths)}
    filled = [table for table in found if len(table[0])]
    for j, column in enumerate(COLUMNS[name]):
        data[column] = np.concatenate([table[j] for table in filled] or [[]])
    return pd.DataFrame(data, copy=False)
