"""The bookkeeping under the general PuLP models, which notebook 19 introduces.

Their equations are in general_stochastic.py, general_boxes.py and general_affine_exact.py:

    from general_boxes import boxes

    m = boxes(case)
"""

import pkgutil
import re
from collections import Counter
from dataclasses import dataclass
from importlib import import_module, util
from types import ModuleType

import numpy as np
import pandas as pd
import pulp

import deliverability as dv

MAX_TERMS = 5_000_000  # PuLP keeps each term as a Python object, so this is about 1 GB
ROUNDING = 1e-12  # a PTDF entry below this is an error of the factorisation
CUBE = dv.every_pattern()

# For each number: the module, and the names that programs may take from it but it does not need.
_BOOK = "book:keep book:say book:solve deliverability:plots"
_FILES = "highspy importlib logging pathlib:Path"
_MODULES = {
    3: ("general_stochastic", f"{_BOOK} {_FILES}"),
    4: ("general_boxes", f"{_BOOK} {_FILES} deliverability:geometry models:definitions"),
    6: ("sampling", f"{_BOOK} book:QUICK itertools:product models:definitions"),
    10: ("general_affine_exact", f"{_BOOK} book:QUICK deliverability:geometry models:definitions"),
}


def definitions(number):
    """The functions that go with a notebook's number. New code can simply import their module.

    For 3, 4, 6 and 10 each call gives a copy of its own, so a function can be replaced in it
    without changing the others. No notebook is read.
    """
    if number not in range(1, 19):
        raise dv.InputError(
            f"there are no definitions with the number {number}. "
            "To share code of your own, put it in a .py file and import that."
        )
    if number == 16:
        return import_module("year_study")
    if number not in _MODULES:
        return ModuleType(f"notebook_{number}")
    name, extras = _MODULES[number]
    spec = util.find_spec(name)
    module = util.module_from_spec(spec)
    spec.loader.exec_module(module)
    names = {path.split(":")[-1]: pkgutil.resolve_name(path) for path in extras.split()}
    names |= {"np": np, "pd": pd, "dv": dv}
    if number in (4, 10):
        names["notebook_3"] = definitions(3)
    if number == 10:
        names["METHODS"] = ["boxes", "affine", "exact"]
    vars(module).update(names)
    return module


@dataclass(frozen=True)
class Link:
    """A link as a key beside the nodes, which cannot be taken for a node of the same name."""

    name: object

    def __str__(self):
        return f"link {self.name}"


class Model:
    """An empty PuLP problem, `lp`, with a case's data under the book's symbols.

    N, D[n]            the nodes, and their loads
    G[g], at[n]        a unit with its `cost`, `p_min` and `p_max`; the units at a node
    rises[g]           each output at which a unit's marginal cost rises, and by how much
    K, H[k][n], F[k]   the directed elements, their PTDF and their limits
    cap[k]             the most that reserve may add to an element, where it is capped
    J[j]               a step of a demand curve, with its `value` and `quantity`
    O[i]               an offer of reserve, with its `cost` and `quantity`
    sign[c]            a service, such as "aFRR down": +1 if upward, -1 if downward
    RL                 the requirements, each a pair of a node and a service
    A, area[n]         the synchronous areas, and the area of a node
    HVDC               the links

    A link's set point is one more entry among the net positions, with its own column of H, and
    its two limits are two more elements. A case without offers gives each unit a free one.
    """

    def __init__(self, case, name="model"):
        if not isinstance(case, dv.Case):
            raise dv.InputError(f"a model is built from a Case, not a {type(case).__name__}")
        if not isinstance(case.activations, type(CUBE)) or case.activations != CUBE:
            raise dv.InputError(
                "the case has its own activations, and these models cover every pattern of "
                "calls. Use dv.clear, or case.replace(activations=dv.every_pattern())."
            )
        self.case = case
        self._names = Counter()
        self.lp = pulp.LpProblem(self._unique(name), pulp.LpMaximize)
        self._read_grid()
        self._read_units()
        self._read_bids()

    def _read_grid(self):
        grid = self.case.grid
        domain = grid.to_domain() if isinstance(grid, dv.Network) else grid
        self.N = list(domain.nodes)
        self.HVDC = {Link(name): row for name, row in domain.links.to_dict("index").items()}

        self.F = {k: ram for k, ram in domain.ram.items() if np.isfinite(ram)}
        self.check_size(len(self.F) * len(self.N), "The PTDF")
        rows = np.hstack([domain.ptdf, domain.link_ptdf])[np.isfinite(domain.ram)]
        rows[abs(rows) < ROUNDING] = 0
        columns = [*self.N, *self.HVDC]
        self.H = {
            k: dict(zip(columns, row, strict=True))
            for k, row in zip(self.F, rows.tolist(), strict=True)
        }
        sizes = dict(zip(self.F, _ratings(grid, domain), strict=True))
        for link, row in self.HVDC.items():
            for way, limit, word in [(1, row["p_max"], "forward"), (-1, -row["p_min"], "backward")]:
                if np.isfinite(limit):
                    k = (link, word)
                    self.F[k] = limit
                    self.H[k] = dict.fromkeys(columns, 0.0) | {link: way}
                    sizes[k] = max(row["p_max"], -row["p_min"])
        self.K = list(self.F)

        share = self.case.reserve_cap
        capped = [] if share is None else [k for k in self.K if np.isfinite(sizes[k])]
        self.cap = {k: share * max(sizes[k], 0) for k in capped}

        self.area = domain.areas.to_dict()
        self.A = {area: Counter() for area in self.area.values()}
        for n in self.N:
            self.A[self.area[n]][n] = 1
        for link, row in self.HVDC.items():
            self.A[self.area[row["from"]]][link] -= 1
            self.A[self.area[row["to"]]][link] += 1

    def _read_units(self):
        columns = ["node", "cost", "p_min", "p_max", "cost_fixed", "cost_quadratic"]
        units = self.case.generators.reindex(columns=columns, fill_value=0.0)
        curved = units.index[units["cost_quadratic"] > 0]
        if len(curved) and self.case.quadratic_pieces is None:
            raise dv.InputError(
                f"{len(curved)} units, such as {curved[0]}, have a quadratic cost, which an LP "
                "cannot hold. Cut it into chords: case.replace(quadratic_pieces=50)."
            )
        self.G = dict(zip(units.index, units.itertuples(index=False), strict=True))
        self.at = {n: [] for n in self.N}
        for g, unit in self.G.items():
            self.at[unit.node].append(g)
        self.D = self.case.load.reindex(self.N, fill_value=0.0).to_dict()

        self.rises = {g: [] for g in self.G}
        marginal = units["cost"].to_dict()
        for segment in self.case.cost_segments.sort_values("start").itertuples():
            g = segment.generator
            self.rises[g].append((segment.start, max(segment.cost - marginal[g], 0)))
            marginal[g] = segment.cost

    def _read_bids(self):
        demand = _with_service(self.case.reserve_demand)
        self.J = dict(enumerate(demand.itertuples(index=False)))
        self.RL = list(dict.fromkeys((step.node, step.service) for step in self.J.values()))
        self.sign = {step.service: 1 if step.direction == "up" else -1 for step in self.J.values()}

        if self.case.reserve_offers is None:
            free = [g for g, unit in self.G.items() if unit.p_max > unit.p_min]
            rows = [(g, c, np.inf, 0.0) for g in free for c in self.sign]
            offers = pd.DataFrame(rows, columns=["generator", "service", "quantity", "cost"])
        else:
            offers = _with_service(self.case.reserve_offers)
        rows = enumerate(offers.itertuples(index=False))
        self.O = {i: offer for i, offer in rows if offer.service in self.sign}

    def check_size(self, terms, what):
        """Refuse a model that PuLP could not hold, before the memory is spent."""
        if terms > MAX_TERMS:
            raise dv.InputError(
                f"{what} would take {terms:,} terms, and these PuLP models stop at "
                f"{MAX_TERMS:,}. Use dv.clear, which takes your own constraints as rules=."
            )

    def _unique(self, label):
        """A name that an LP file can hold, and that no other label was given."""
        name = re.sub(r"[^A-Za-z0-9]+", "_", _text(label)).strip("_")[:80]
        # Readers of LP files take other beginnings for numbers: 5d, e1, inf, nan.
        if not re.match(r"(?i)(?!e\d|inf|nan)[a-z]", name):
            name = f"_{name}"
        self._names[name] += 1
        return name if self._names[name] == 1 else f"{name}__{self._names[name]}"

    def variable(self, name, low=0.0, high=None, cost=0.0):
        """A new variable. A bound of None or infinity is no bound; `cost` comes off the welfare."""
        low, high = (None if x is None or np.isinf(x) else float(x) for x in (low, high))
        variable = self.lp.add_variable(self._unique(name), low, high)
        if cost:
            self.lp.setObjective(self.lp.objective - cost * variable)
        return variable

    def variables(self, name, keys, low=0.0):
        """A new variable for each key."""
        return {key: self.variable((name, key), low) for key in keys}

    def maximum(self, name, expressions):
        """A variable that is at least each expression: their maximum, wherever less is better."""
        variable = self.variable(name, low=None)
        for expression in expressions:
            self.add(("above", name), variable >= expression)
        return variable

    def add(self, name, constraint):
        """Add a constraint under a name, which may be a tuple of labels."""
        if getattr(constraint, "sense", None) is None:  # PuLP 3 and 4 differ in the class
            raise dv.InputError(f"{_text(name)} is {constraint!r}, which is no PuLP constraint")
        self.lp.addConstraint(constraint, self._unique(name))

    def impose(self, rules):
        """Add the constraints that `rules(self)` returns by name, as `dv.clear(rules=)` does."""
        for name, constraint in rules(self).items():
            self.add(("rule", name), constraint)
        return self

    def flow(self, k, positions):
        """sum_n H[k][n] * positions[n], over the nodes and links that `positions` names."""
        return _dot(self.H[k], positions)

    def surplus(self, area, positions):
        """What an area's nodes export, less what its links carry away."""
        return _dot(self.A[area], positions)

    @property
    def dispatch(self):
        """p by unit. This and the next three are labelled like a result's tables."""
        return _series(self.p.values(), self.case.generators.index)

    @property
    def links(self):
        """Set points by link."""
        return _series([self.ne[link] for link in self.HVDC], self.case.grid.links.index)

    @property
    def reserve(self):
        """r, units by services."""
        return self._by_service(self.r, self.case.generators.index)

    @property
    def accepted(self):
        """dr, nodes with a requirement by services."""
        nodes = self.case.grid.nodes
        return self._by_service(self.dr, nodes[nodes.isin([n for n, _ in self.RL])])

    def _by_service(self, values, index):
        columns = {
            c: _series([values.get((key, c), pulp.lpSum([])) for key in index], index)
            for c in self.sign
        }
        return pd.DataFrame(columns, index)

    def schedule(self):
        """The last solution, in the form that `dv.verify` and `dv.activate` take."""
        tables = [self.dispatch, self.reserve, self.accepted, self.links]
        if any(p.value() is None for p in self.p.values()):
            raise dv.InputError("the model has no solution yet: solve it first")
        return dv.Schedule(self.case, *(table.map(pulp.value) for table in tables))


def _ratings(grid, domain):
    """What a reserve cap is a share of: a network's ratings, or a domain's own margins."""
    ram = domain.ram.to_numpy()
    if grid is domain:
        return ram[np.isfinite(ram)]
    # A phase shifter's own flow adds to one direction's margin what it takes from the other's.
    forward, backward = np.split(ram, 2)
    return np.tile((forward + backward) / 2, 2)


def _with_service(table):
    pairs = zip(table["product"], table["direction"], strict=True)
    names = [way if product == "reserve" else f"{product} {way}" for product, way in pairs]
    return table.assign(service=names)


def _dot(weights, positions):
    return pulp.lpSum(weights[n] * x for n, x in positions.items() if weights[n])


def _text(label):
    return " ".join(map(_text, label)) if isinstance(label, tuple) else str(label)


def _series(expressions, index):
    """Filled one by one, as pandas would take an expression for a mapping and unpack it."""
    cells = np.empty(len(index), dtype=object)
    for i, expression in enumerate(expressions):
        cells[i] = expression
    return pd.Series(cells, index)
