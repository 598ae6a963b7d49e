"""A schedule on trial: its tables as the arrays of `realtime/`, and the way back to names."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..common import DataWarning, Floats, InputError, Ints, listed
from ..lp import NOTHING
from ..market import SLACK, AtMost, Calls, Schedule, Sites, array_form, gather
from ..market.activations import as_calls, check_rows_are_used, checked
from ..realtime.booking import Booking
from ..realtime.recourse import Recourse
from ..tables.labels import Labels


def _warn_of_notes(table: pd.DataFrame) -> None:
    """A case would show what was not used of a table in its notes. A verdict has none."""
    for note in table.attrs.get("notes", ()):
        if note not in table.attrs.get("warned", ()):
            warnings.warn(note, DataWarning, stacklevel=4)


class Trial:
    """It sees quantities alone, never a box. `activations` replaces the case's own set."""

    def __init__(self, schedule: Schedule, activations: Any = None) -> None:
        self.services, self.schedule = array_form(schedule)
        self.case = schedule.case
        self.grid, self.labels = self.case.arrays.grid, self.case.grid.labels
        self.buyers = self.schedule.buyers

        self.activations = self.case.activations
        if activations is not None:
            self.activations = checked(activations, self.labels)
            if isinstance(self.activations, pd.DataFrame):
                sites = self.sites_at(self.buyers)
                check_rows_are_used(self.activations, self.labels, list(self.services), sites)
                _warn_of_notes(self.activations)
        self.booking = Booking.of(self.schedule, self.calls)

    def sites_at(self, nodes: Ints) -> Sites:
        """Every service at each of some nodes, bought or not."""
        node = np.tile(nodes, len(self.services))
        service = np.repeat(np.arange(len(self.services)), len(nodes))
        return gather(node, service, self.schedule.sign)[0]

    @cached_property
    def possible_buyers(self) -> Ints:
        """The nodes that a cut must cover.

        A call at one node can relieve a line. A set that never calls one node without another
        relies on that, so its cuts need a term wherever reserve may be bought. That is anywhere,
        unless the case's demand says where and the schedule keeps to it.
        """
        demand = np.unique(self.schedule.market.reserve.requirements.node)
        keeps_to_demand = 0 < len(demand) == len(self.buyers)
        if keeps_to_demand or isinstance(self.booking.calls, AtMost):
            return self.buyers
        return np.arange(self.grid.node_count)

    def calls(self, requirements: Sites) -> Calls:
        return as_calls(self.activations, self.labels, list(self.services), requirements)

    @cached_property
    def recourse(self) -> Recourse:
        return Recourse(self.booking, np.flatnonzero(np.isfinite(self.booking.margin)))

    def pattern(self, given: Any) -> Floats:
        """By requirement, from a number, or from a mapping by node or by (node, service)."""
        nodes = self.labels.node_index[self.buyers]
        table = np.zeros((len(nodes), len(self.services)))
        if isinstance(given, pd.DataFrame):  # nodes by services, as `accepted` is
            given = {(n, s): value for s in given for n, value in given[s].items()}
        if isinstance(given, dict | pd.Series):
            node_names = Labels(nodes, "demand node", "accepted")
            service_names = Labels(self.services, "service", "accepted")
            for name, value in given.items():
                node, *service = name if isinstance(name, tuple) else (name,)
                columns = service_names.find(service, "fractions") if service else slice(None)
                table[node_names.find([node], "fractions")[0], columns] = value
        elif np.ndim(given) == 0:
            table += given
        else:
            raise InputError("fractions: give a number, or a Series or dict by node")
        if (bad := ~((table >= 0) & (table <= 1)).all(axis=1)).any():
            raise InputError(f"fractions: not from 0 to 1 at {listed(nodes[bad])}")
        return table[self._cells]

    @property
    def _cells(self) -> tuple[Any, Any]:
        """Where the booking's requirements are in the table `accepted`."""
        requirements = self.booking.requirements
        return np.searchsorted(self.buyers, requirements.node), requirements.service

    def labelled(self, pattern: Floats) -> pd.Series:
        """By node, or by (node, service) if there are several services."""
        table = np.zeros((len(self.buyers), len(self.services)))
        table[self._cells] = pattern
        index = self.labels.node_index[self.buyers]
        if len(self.services) > 1:
            index = pd.MultiIndex.from_product([index, self.services])
        return pd.Series(table.ravel(), index[: table.size], name="fraction")

    def shortfall(self, pattern: Floats) -> float:
        """The MW of a pattern's calls that nothing is held for. Rounding counts as none."""
        missing = self.booking.missing(pattern)
        return float(missing[missing > SLACK].sum())

    def why_short(self, pattern: Floats) -> str:
        missing, booking = self.booking.missing(pattern), self.booking
        own = booking.pools.requirement == missing.argmax()
        largest = np.argmax(pattern * booking.bought * own)
        service = self.services[booking.requirements.service[largest]]
        node = self.labels.node_index[booking.requirements.node[largest]]
        return (
            f"calls for {service} exceed the reserve that can reach node {node} "
            f"by {missing.max():,.6g} MW"
        )

    @cached_property
    def _runs_short(self) -> bool:
        """Whether a full call exceeds what is held by more than the solver forgives."""
        full_call = np.ones(len(self.booking.bought))
        return bool((self.booking.missing(full_call) > NOTHING).any())

    def respond(self, pattern: Floats) -> Floats:
        """The response with the least overload, to a pattern without a shortfall."""
        if not pattern.any():  # with no call, the links keep their set points too
            return np.zeros(self.booking.states.shape[1])
        calls = pattern * self.booking.bought
        self.recourse.answer(self.booking.within_reach(calls) if self._runs_short else calls)
        return self.recourse.response

    def excess(self, response: Floats) -> Floats:
        """By element: the MW past its margin."""
        return self.grid.weights @ (self.booking.flows @ response) - self.booking.margin
