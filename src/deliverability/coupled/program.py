"""PyPSA's model as one HiGHS program, and the way back for its solution."""

from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np
import pandas as pd
from scipy import sparse

from ..common import Floats, InputError, Ints, SolverError
from ..io.report import refuse
from ..lp import DEVEX, LP, Block, Expression, Infeasible, dot

ABSENT = -1  # linopy's label for no variable or row. Here it is a variable, and a row, that is 0
_Status = highspy.HighsModelStatus
# Options for every solve after the first. Many offers tie, and with perturbed costs the simplex
# would spend its pivots on ranking them. If only costs changed, HiGHS picks the primal simplex.
_WARM = {"dual_simplex_cost_perturbation_multiplier": 0.0, "simplex_strategy": 0}


class Arrays(NamedTuple):
    """Minimise `cost @ x`, with `lower <= x <= upper` and `least <= matrix @ x <= most`."""

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: Any  # sparse
    least: Floats
    most: Floats


class Program(LP):
    """An LP that begins with given arrays. They are not ours, so by default HiGHS scales them."""

    def __init__(self, arrays: Arrays, deadline: float, scale: bool = True) -> None:
        super().__init__(deadline, presolve="on", simplex_scale_strategy=2 * scale, **DEVEX)
        cost, lower, upper, matrix, least, most = arrays
        self.columns = self.add_variables(len(cost), cost=cost, lower=lower, upper=upper)
        rows = sparse.csr_array(matrix)
        entries = rows.nnz, rows.indptr, rows.indices, rows.data
        self._check(self._highs.addRows(len(least), least, most, *entries))
        self.row_count = len(least)

    def solve(self, confirm: bool = True) -> None:
        super().solve(confirm)
        self.set_options(_WARM)

    def arrays(self) -> Arrays:
        self._highs.ensureColwise()
        lp = self._highs.getLp()
        entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
        matrix = sparse.csc_array(entries, (self.row_count, self.column_count))
        cost, lower, upper = map(np.array, (lp.col_cost_, lp.col_lower_, lp.col_upper_))
        return Arrays(cost, lower, upper, matrix, np.array(lp.row_lower_), np.array(lp.row_upper_))

    def branch(self, integers: Block, start: Floats, enough: Callable[..., bool]) -> Floats:
        """Solve as a MILP, from a `start` that may be empty. Returns the values of the integers.

        `enough(bound, cost)` hears of all progress, and says whether to stop.
        """
        highs = self._highs
        highs.changeColsIntegrality(len(integers), integers.indices, np.ones(len(integers), "u1"))
        if len(start):
            highs.setSolution(len(start), self.columns.indices, start)

        def watch(event: Any) -> None:
            if enough(event.data_out.mip_dual_bound, event.data_out.mip_primal_bound):
                event.interrupt()

        highs.cbMipInterrupt.subscribe(watch)
        self.set_options({"mip_rel_gap": 0.0})
        status = self._run()
        if status == _Status.kInfeasible:
            raise Infeasible("the MILP is infeasible")
        if status == _Status.kOptimal:
            enough(highs.getInfo().mip_dual_bound, highs.getObjectiveValue())
        elif status != _Status.kInterrupt:
            raise SolverError(f"HiGHS ended with status {highs.modelStatusToString(status)}")
        return np.array(highs.getSolution().col_value)[integers.indices].round()


def picking(positions: Ints, count: int) -> Any:
    """Sparse: it picks these entries of a vector."""
    return sparse.eye_array(count, format="csr")[positions]


class Model:
    """A network's linopy model. Its variables and rows are numbered by linopy's labels.

    Each of its inequalities reads `matrix[row] @ x <= right[row]`, and what it leaves is its
    *slack*. The slack of a unit's limit is its headroom, and that of a line's is its margin,
    whatever commitment or investment does to the limit. `use` adds rows that spend slack.
    """

    def __init__(self, network: Any, snapshots: pd.Index, deadline: float) -> None:
        self.network, self.snapshots = network, snapshots
        self.linopy = model = network.model
        _check(network)
        given = model.matrices
        width = max(model.variables[name].range[1] for name in model.variables) + 1
        height = max(model.constraints[name].range[1] for name in model.constraints) + 1

        rows, columns = picking(given.clabels, height), picking(given.vlabels, width)
        self._flip = np.where(given.sense == ">", -1.0, 1.0) @ rows
        self.matrix = sparse.csr_array(sparse.diags_array(self._flip) @ rows.T @ given.A @ columns)
        self.right = self._flip * (given.b @ rows)
        self.x, self.integers = Block(np.arange(width)), Block(given.vlabels[given.vtypes != "C"])
        self.cost, lower, upper = given.c @ columns, given.lb @ columns, given.ub @ columns

        # Most of PyPSA's rows bound a single variable, and the simplex is far faster without them.
        is_equation = (given.sense == "=") @ rows > 0
        is_bound = (np.diff(self.matrix.indptr) == 1) & ~is_equation
        singles, kept = self.matrix[is_bound], np.flatnonzero(~is_bound)
        column, factor, bound = singles.indices, singles.data, self.right[is_bound] / singles.data
        np.maximum.at(lower, column[factor < 0], bound[factor < 0])
        np.minimum.at(upper, column[factor > 0], bound[factor > 0])
        self._as_bounds = np.flatnonzero(is_bound), column, factor, bound
        least = np.where(is_equation, self.right, -np.inf)[kept]
        arrays = Arrays(self.cost, lower, upper, self.matrix[kept], least, self.right[kept])
        self.lp = Program(arrays, deadline)
        self._uses = [(Block(np.arange(len(kept))), picking(kept, height))]

    def use(self, weights: Any, amounts: Expression) -> None:
        """Add the rows `amounts <= weights @ slack`. `weights` is sparse, over linopy's rows."""
        left = amounts + dot(weights @ self.matrix, self.x)
        self._uses.append((self.lp.add(left <= weights @ self.right), weights))

    def duals(self) -> Floats:
        """The last dual of each of linopy's rows, with the share of all that use its slack."""
        duals: Any = sum(self.lp.dual(rows) @ weights for rows, weights in self._uses)
        row, column, factor, bound = self._as_bounds
        dual = self.lp.reduced_cost(Block(column)) / factor
        binding = np.flatnonzero((dual < 0) & (abs(self.lp.x[column] - bound) < 1e-7))
        first = binding[np.unique(column[binding], return_index=True)[1]]
        duals[row[first]] += dual[first]
        return duals

    def labels(self, name: str, components: pd.Index) -> Ints:
        """Snapshots by components: the labels of some variables or rows, or ABSENT."""
        for known in (self.linopy.variables, self.linopy.constraints):
            if name in known:
                table = known[name].labels.transpose("snapshot", ...).to_pandas()
                return table.reindex(columns=components, fill_value=ABSENT).to_numpy(np.intp)
        return np.full((len(self.snapshots), len(components)), ABSENT)

    def limits(self, kind: str, attribute: str, side: str, components: pd.Index) -> Ints:
        """The same, for the one row that is the "upper" or the "lower" limit of a variable."""
        ways = "fix", "ext", "com", "com-mod"
        found = np.array([self.labels(f"{kind}-{w}-{attribute}-{side}", components) for w in ways])
        exists = self.labels(f"{kind}-{attribute}", components) != ABSENT
        odd = exists & ((found != ABSENT).sum(axis=0) != 1)
        text = f"cannot model the limits of a {kind} that is, say, both committable and extendable"
        refuse(components[odd.any(axis=0)], text)
        return found.max(axis=0)

    def snapshot_of_variables(self) -> Ints:
        """By variable: the position of its snapshot, or -1 if it has none."""
        position = np.full(self.lp.column_count + 1, -1)  # the last takes what is ABSENT
        for _, variable in self.linopy.variables.items():
            if "snapshot" in variable.dims:
                labels = variable.labels.transpose(..., "snapshot")
                position[labels.to_numpy()] = self.snapshots.get_indexer(labels.indexes["snapshot"])
        return position[:-1]

    def hand_back(self, x: Floats, duals: Floats | None, condition: str) -> None:
        """Write a solution into the network, as `optimize` does."""
        from linopy.constants import Result, Solution, Status

        network, x = self.network, x[: len(self.x)].copy()
        x[self.integers.indices] = x[self.integers.indices].round()
        dual = np.full(len(self.right), np.nan) if duals is None else duals * self._flip + 0.0
        solution = Solution(x + 0.0, dual, float(self.cost @ x))
        self.linopy.assign_result(Result(Status.process("ok", condition), solution))
        network.optimize.assign_solution()
        network.optimize.assign_duals()
        network.optimize.post_processing()
        if duals is None:  # PyPSA would show zeros, or the prices of an earlier run
            network.components["buses"].dynamic["marginal_price"].loc[self.snapshots] = np.nan


def _check(network: Any) -> None:
    """Refuse all but a plain linear or mixed-integer minimisation."""
    model, square = network.model, "marginal_cost_quadratic"
    if not hasattr(model.objective, "scaling"):
        raise ImportError("clear_pypsa needs linopy 0.10 or later: pip install --upgrade linopy")
    for part in network.components.values():
        if model.is_quadratic and square in part.static:
            has_one = network.get_switchable_as_dense(part.name, square).any()
            refuse(has_one.index[has_one], f"cannot model quadratic costs of {part.list_name}")
    if model.is_quadratic or model.objective.sense != "min":
        raise InputError("extra_functionality: the objective must stay a linear cost")
    # linopy's matrices are in the solver's units, and our rows take them for MW.
    parts = [*model.variables.items(), *model.constraints.items(), ("objective", model.objective)]
    refuse([name for name, part in parts if np.any(part.scaling != 1)], "cannot model scaling")
    special = [*model.variables.sos, *model.variables.semi_continuous]
    special += [name for name, rows in model.constraints.items() if rows.is_indicator]
    refuse(special, "cannot model SOS, semi-continuous variables or indicator constraints")
