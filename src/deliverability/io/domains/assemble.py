"""From the rows of one step to a `Domain`."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from ...common import Floats, InputError, Ints
from ...grid.domain import Domain
from ...grid.published import Period
from ...grid.rows import link_effects, link_limits, tied_hubs
from ...tables.kinds import Checked
from ..report import Report
from .hubs import Layout, Links
from .table import Table

_NEGATIVE = "Negative margins are kept, so zero net positions do not fit (see Domain.relaxed)"
_NO_ROWS = pd.DataFrame()  # made once, as even an empty table takes a tenth of a step's time


class Assembler:
    """Builds the steps of one table, and remembers what they have in common."""

    def __init__(self, table: Table, links: Links, areas: Any, hubs_are_chosen: bool) -> None:
        self.table = table
        self._given, self._hubs_are_chosen = (links, areas), hubs_are_chosen
        self._layouts: dict[Any, Layout] = {}
        self._converted: dict[Layout, Floats] = {}
        # By row: whether it has a RAM, and PTDFs for two hubs at most.
        self._may_limit_a_link = ((abs(table.ptdf) > 0).sum(axis=1) <= 2) & ~np.isnan(table.ram)

    def domain(self, rows: Ints, notes: list[str], period: Period | None) -> Domain:
        """The domain of these rows of the table."""
        table, report = self.table, Report()
        report.notes += notes + table.notes
        if not len(rows):
            raise InputError(f"{table.title}: no row of this step limits anything")
        is_presolved = table.presolved is not None and table.presolved[rows].any()
        kept = table.presolved[rows] if is_presolved else np.ones(len(rows), dtype=bool)
        rows, spare = rows[kept], rows[~kept]

        filled = self._filled_hubs(rows, report)
        ptdf, ram = table.ptdf[rows][:, filled], table.ram[rows]
        names, is_new = _distinct(table.names[rows], ptdf, ram, report)
        names, ptdf, ram = names[is_new], ptdf[is_new], ram[is_new]
        negative = [f"{names[i]} ({ram[i]:g} MW)" for i in np.flatnonzero(ram < 0)]
        report.note(negative, _NEGATIVE, warn=True, most=30)

        # A link's own limits hold whether or not the presolve needed them.
        on_links = spare[self._may_limit_a_link[spare]] if len(spare) else spare
        on_links = on_links[~np.isnan(table.ptdf[on_links][:, filled]).any(axis=1)]
        all_ptdf = np.vstack([ptdf, table.ptdf[on_links][:, filled]])
        all_ram = np.concatenate([ram, table.ram[on_links]])
        layout = self._layout(filled, tied_hubs(all_ptdf, all_ram))

        parts = by_node, by_link, _ = layout.split(all_ptdf)
        effects = link_effects(by_node, by_link, layout.area, layout.from_area, layout.to_area)
        implied = ((effects == 0).all(axis=1) & (all_ram == 0))[: len(ram)]
        report.note(names[implied], "Equality rows hold by construction and are left out")
        report.notes += layout.report.notes

        by_node, by_link, by_hub = (part[: len(ram)][~implied] for part in parts)
        index = pd.Index(names[~implied], dtype=object)
        extras: dict[str, Any] = {"period": period}
        if layout.links:
            extras["links"] = self._links(layout, *link_limits(effects, all_ram), report)
            extras["link_ptdf"] = pd.DataFrame(by_link, index, layout.link_table.index)
        if layout.area.any():
            extras["areas"] = pd.Series(layout.area, layout.nodes)
        if layout.lossy_hubs:
            extras["hub_ptdf"] = pd.DataFrame(by_hub, index, layout.lossy_hubs)
        if is_presolved:
            extras["redundant"] = self._redundant(spare, filled, layout) if len(spare) else _NO_ROWS
        frame = pd.DataFrame(by_node, index, layout.nodes)
        return Domain(frame, pd.Series(ram[~implied], index), notes=report.notes, **extras)

    def _redundant(self, spare: Ints, filled: Any, layout: Layout) -> pd.DataFrame:
        """The rows that the presolve dropped, as `Domain` takes them."""
        if layout not in self._converted:  # once for all steps, as each may have thousands
            parts = [self.table.ram, *layout.split(self.table.ptdf[:, filled])]
            self._converted[layout] = np.ascontiguousarray(np.column_stack(parts))
        names = pd.Index(self.table.names[spare], dtype=object)
        columns = ["ram", *layout.nodes, *layout.links, *layout.lossy_hubs]
        return pd.DataFrame(self._converted[layout].take(spare, axis=0), names, columns, copy=False)

    def _filled_hubs(self, rows: Ints, report: Report) -> Any:
        """Which hubs have PTDFs in this step. Those must have them all."""
        table = self.table
        empty = np.isnan(table.ptdf[rows])
        filled = ~empty.all(axis=0)
        left_out = [table.hubs[i] for i in np.flatnonzero(~filled)]
        report.note(left_out, "Hubs with an empty column are left out")
        for row, i in np.argwhere(np.column_stack([np.isnan(table.ram[rows]), empty & filled])):
            raise InputError(f"{table.where(rows[row])}: {['ram', *table.hubs][i]} is empty or NaN")
        if not filled.any():
            raise InputError(f"{table.title}: all PTDFs of this step are empty")
        return filled

    def _layout(self, filled: Any, ties: list[tuple[int, int]]) -> Layout:
        """The layout of these hubs. Its warnings come once, with the first step that has it."""
        key = filled.tobytes(), tuple(ties)
        if key not in self._layouts:
            hubs = [self.table.hubs[i] for i in np.flatnonzero(filled)]
            layout = self._layouts[key] = Layout(hubs, ties, *self._given)
            layout.report_odd_nodes(self.table.ptdf[:, filled], warn=not self._hubs_are_chosen)
        return self._layouts[key]

    def _links(self, layout: Layout, forward: Floats, backward: Floats, report: Report) -> Checked:
        """The links, with the limits that rows set in MW, or else their ratings."""
        unlimited = []
        for i, (name, link) in enumerate(layout.links.items()):
            cable = link.cable if np.inf in (forward[i], backward[i]) else None
            if cable and (rating := cable.rating):
                report.notes.append(f"No row limits {name}, so its {rating:g} MW rating does.")
                for limits in (forward, backward):
                    limits[i] = rating if limits[i] == np.inf else limits[i]
            elif cable:
                unlimited.append(name)
            if -backward[i] > forward[i]:
                span = f"at least {-backward[i]:g} MW and to at most {forward[i]:g} MW"
                raise InputError(f"{self.table.title}: rows hold {name} to {span}")
            hubs = f"The virtual hubs {link.from_hub} and {link.to_hub} are the link {name}"
            report.notes.append(f"{hubs}, from {link.from_zone} to {link.to_zone}.")
        report.rule(unlimited, "These cables lack a row that limits them, in one way or both")
        return Checked(layout.link_table.assign(p_min=-backward, p_max=forward))


def _distinct(names: Any, ptdf: Floats, ram: Floats, report: Report) -> tuple[Any, Any]:
    """Number different rows of one name, and tell which rows are no exact repeats."""
    is_new = np.ones(len(names), dtype=bool)
    counts = Counter(names.tolist())
    versions: dict[str, set[tuple[float, bytes]]] = {}
    for i, name in enumerate(names.tolist() if len(counts) < len(names) else ()):
        if counts[name] > 1:
            seen, row = versions.setdefault(name, set()), (ram.item(i), ptdf[i].tobytes())
            is_new[i] = row not in seen
            seen.add(row)
            names[i] += f" #{len(seen)}" if is_new[i] and len(seen) > 1 else ""
    report.note(names[~is_new], "Exact repeats of a row are left out")
    twice = [name for name, seen in versions.items() if len({row for _, row in seen}) < len(seen)]
    if 2 * len(twice) > len(counts):
        report.rule(twice, "Most rows come again with another RAM, as if steps had been stacked")
    return names, is_new
