"""A user's rules, from PuLP to array form. Only these few rows pass through PuLP."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ...common import InputError, Ints, listed
from ...market import Case
from ..problem import Rules
from .slips import FOREIGN, USE_CUTS, failure_of, watched

RuleFunction = Callable[["MarketVariables"], Mapping[Any, Any]]
RuleFunctions = RuleFunction | Sequence[RuleFunction]

_MARKETS = count(1)  # so that no two clearings share a variable's name


class _OwnVariable(NamedTuple):
    low: float
    high: float
    cost: float


class _Registry:
    """The PuLP variables that have been handed out, and their places among the quantities."""

    def __init__(self, case: Case) -> None:
        try:
            import pulp
        except ImportError:
            advice = "which the extra 'rules' installs: pip install pulp"
            raise ImportError(f"rules= needs PuLP, {advice}") from None
        problem = pulp.LpProblem("rules")
        self._make = getattr(problem, "add_variable", pulp.LpVariable)
        self._prefix = f"dv{next(_MARKETS)}"
        units, services = len(case.arrays.units), len(case.labels.services)
        # The place at which each kind of quantity starts. The dispatch starts at 0.
        self.first_link = units
        self.first_reserve = self.first_link + len(case.arrays.grid.links)
        self.first_accepted = self.first_reserve + units * services
        self.first_own = self.first_accepted + len(case.grid.nodes) * services
        self.place: dict[str, int] = {}  # by a variable's name
        self.variables: dict[Any, _OwnVariable] = {}
        self.made: list[Any] = []

    def make(self, kind: str, places: Ints) -> Any:
        """An array of new PuLP variables, of the same shape as `places`."""
        cells = np.empty(places.size, dtype=object)
        for i, place in enumerate(places.ravel().tolist()):
            name = f"{self._prefix}_{kind}_{place}"
            cells[i] = self._make(name)
            self.place[name] = place
        self.made.extend(cells)
        return cells.reshape(places.shape)


class MarketVariables:
    """What a rule function gets. The tables are labelled like a result's, and hold PuLP variables.

    They are in MW. Reserve that nobody offers, or that nobody bids for, is held at zero.
    """

    def __init__(self, case: Case, registry: _Registry) -> None:
        self.case, self._registry = case, registry
        self._services = pd.Index(case.labels.services, name="service", dtype=object)

    @cached_property
    def dispatch(self) -> pd.Series:
        """By generator."""
        index = self.case.labels.units.index
        return pd.Series(self._registry.make("dispatch", np.arange(len(index))), index)

    @cached_property
    def links(self) -> pd.Series:
        """Set points, by link."""
        index = self.case.grid.labels.link_index
        places = self._registry.first_link + np.arange(len(index))
        return pd.Series(self._registry.make("link", places), index)

    @cached_property
    def reserve(self) -> pd.DataFrame:
        """Generators by services."""
        index = self.case.labels.units.index
        units = np.arange(len(index))
        return self._by_service("reserve", self._registry.first_reserve, units, index)

    @cached_property
    def accepted(self) -> pd.DataFrame:
        """The nodes with reserve demand, by services."""
        nodes = np.unique(self.case.arrays.reserve.requirements.node)
        index = self.case.grid.nodes[nodes]
        return self._by_service("accepted", self._registry.first_accepted, nodes, index)

    def _by_service(self, kind: str, start: int, rows: Ints, index: pd.Index) -> pd.DataFrame:
        width = len(self._services)
        places = start + rows[:, None] * width + np.arange(width)
        return pd.DataFrame(self._registry.make(kind, places), index, self._services)

    def variable(
        self,
        name: Any,
        low: float | None = 0.0,
        high: float | None = None,
        cost: float = 0.0,
        cat: str = "Continuous",
    ) -> Any:
        """A variable of your own, from `low` to `high`, where None is no limit.

        Each unit of it takes `cost` off the welfare. `result.variables[name]` is its value.
        """
        registry = self._registry
        if cat != "Continuous":
            raise InputError(f"the variable {name!r} is {cat}. {USE_CUTS}")
        if name in registry.variables:
            raise InputError(f"two variables are named {name!r}")
        low = -np.inf if low is None else low
        high = np.inf if high is None else high
        if not (low <= high and low < np.inf and high > -np.inf and np.isfinite(cost)):
            raise InputError(f"the variable {name!r} needs low <= high, and a finite cost")
        place = registry.first_own + len(registry.variables)
        registry.variables[name] = _OwnVariable(float(low), float(high), float(cost))
        return registry.make("variable", np.array([place]))[0]


def compile_rules(case: Case, functions: RuleFunctions | None) -> Rules | None:
    if functions is None:
        return None
    several = functions if isinstance(functions, list | tuple) else [functions]
    if not all(map(callable, several)):
        raise InputError(
            "rules must be a function that takes the market's variables and returns "
            "{name: constraint}, or a list of such functions"
        )
    registry = _Registry(case)
    market = MarketVariables(case, registry)
    constraints: dict[Any, Any] = {}
    for function in several:
        found = _call(function, market, registry)
        if twice := [repr(name) for name in found if name in constraints]:
            raise InputError(f"two rules are named {listed(twice)}")
        constraints.update(found)
    if any(map(_has_bounds, registry.made)):
        raise InputError(
            "a rule function set a variable's lowBound or upBound, which are not read. Return "
            "the limit as a rule, or give it to m.variable."
        )
    return _arrays(constraints, registry)


def _has_bounds(variable: Any) -> bool:
    return variable.lowBound not in (None, -np.inf) or variable.upBound not in (None, np.inf)


def _call(function: Any, market: MarketVariables, registry: _Registry) -> Mapping[Any, Any]:
    try:
        found = watched(lambda: function(market), registry.place)
    except Exception as error:  # it is the user's code, so anything may come
        raise failure_of(function, error) from error
    if not isinstance(found, Mapping) or hasattr(found, "constant"):
        name = getattr(function, "__name__", repr(function))
        raise InputError(
            f"the rule function {name} must return a dict of constraints by name, "
            f"not {type(found).__name__}"
        )
    return found


def _arrays(constraints: dict[Any, Any], registry: _Registry) -> Rules:
    rows: list[int] = []
    places: list[int] = []
    values: list[float] = []
    constant = np.zeros(len(constraints))
    for row, (name, constraint) in enumerate(constraints.items()):
        terms = _terms(name, constraint, registry)
        rows += [row] * len(terms)
        places += terms.keys()
        values += terms.values()
        constant[row] = constraint.constant
    shape = len(constraints), registry.first_own + len(registry.variables)
    own = registry.variables.values()
    return Rules(
        names=tuple(constraints),
        matrix=sparse.csr_array((np.array(values, dtype=float), (rows, places)), shape),
        constant=constant,
        sense=np.array([constraint.sense for constraint in constraints.values()], dtype=np.intp),
        variables=tuple(registry.variables),
        low=np.array([variable.low for variable in own]),
        high=np.array([variable.high for variable in own]),
        cost=np.array([variable.cost for variable in own]),
    )


def _terms(name: Any, constraint: Any, registry: _Registry) -> dict[int, float]:
    """A constraint's coefficients, by place."""
    if isinstance(constraint, pd.Series) or getattr(constraint, "sense", None) is None:
        raise InputError(
            f"the rule {name!r} is no linear constraint, but a {type(constraint).__name__}. Write "
            "one expression, then <=, >= or ==, then a number or another expression. Sum with "
            "pulp.lpSum, which may be empty, and make two variables equal by x - y == 0."
        )
    terms = {}
    for variable, coefficient in constraint.items():
        if variable.cat != "Continuous":
            raise InputError(f"the rule {name!r} holds an integer variable. {USE_CUTS}")
        if variable.name not in registry.place:
            raise InputError(f"the rule {name!r} {FOREIGN} ({variable.name})")
        terms[registry.place[variable.name]] = coefficient
    if not np.isfinite([constraint.constant, *terms.values()]).all():
        raise InputError(f"the rule {name!r} holds a number that is NaN or infinite")
    return terms
