"""Slips in a user's rule function: catching the silent ones, and naming the rule at fault."""

import ast
import inspect
import linecache
import re
import sys
import traceback
from collections.abc import Callable, Container
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from types import FrameType
from typing import Any

from ...common import InputError

USE_CUTS = (
    "Rules are linear and continuous. For integer decisions, keep your own model, and make it "
    "deliverable with dv.cuts."
)
FOREIGN = f"holds a variable that is not of this market. Make your own with m.variable. {USE_CUTS}"
# What Python, pandas or PuLP say of a common slip, and what is wrong.
_SLIPS = {
    "maximum recursion|add/subtract: str": "sums over labels; write pulp.lpSum(table.to_numpy())",
    "'[<>]' not supported between instances of 'Lp\\w+' and '(int|float)'": "needs <= or >=",
    "not supported between .*'numpy.(int|float)": "needs float(...) round a NumPy number",
    "variables with NaN": "multiplies by NaN, as where two tables have different labels",
    "of this market|odels are not the same|the same model|no longer exists": FOREIGN,
}


class _Watch:
    """A profile function, which Python tells of every call in one thread. PuLP stays as it is.

    It catches three slips that leave no trace in the constraints that come back:

    - To PuLP every constraint is True. So `5 <= x <= 20` would lose its first half, and
      `m.dispatch.max()` would be the first unit's output.
    - A constraint of PuLP 3 shares its expression, so a later `total += x` would change it.
    - PuLP 4 adds a variable by its number, so one of another problem would pass for ours.
    """

    def __init__(self, ours: Container[str]) -> None:
        import pulp

        self.ours, self.variable = ours, pulp.LpVariable
        self.fault: InputError | None = None
        is_old = hasattr(pulp, "LpStatus")  # PuLP 3
        constraint = pulp.LpConstraint if is_old else pulp.LpAffineExpression
        self.truth = constraint.__bool__.__code__
        self.making = constraint.__init__.__code__ if is_old else None
        self.comparing = None if is_old else pulp.LpVariable.__eq__.__code__

    def __call__(self, frame: FrameType, event: str, argument: Any) -> None:
        if event == "call" and frame.f_code is self.truth:
            self._refuse_truth(frame.f_locals["self"])
        elif event == "return" and frame.f_code is self.making:
            made = frame.f_locals["self"]
            made.expr = made.expr.copy()
        elif event == "call" and frame.f_code is self.comparing:  # as keys of a dict are
            self._refuse_mixing(frame, lambda: self._variables(frame))
        elif event == "c_call" and argument.__name__ == "add_term":
            self._refuse_mixing(frame, argument.__self__.keys)

    def _refuse(self, reason: str) -> None:
        self.fault = InputError(reason)
        raise self.fault

    def _refuse_truth(self, tested: Any) -> None:
        is_constraint = getattr(tested, "sense", None) is not None
        if is_constraint and any(factor and x.name in self.ours for x, factor in tested.items()):
            self._refuse(
                "a constraint is neither True nor False before the market clears. Write one "
                "comparison to a rule, with no a <= x <= b, and, or, if, max, min or clip, and "
                "compare a table cell by cell"
            )

    def _variables(self, frame: FrameType) -> list[Any]:
        return [value for value in frame.f_locals.values() if isinstance(value, self.variable)]

    def _refuse_mixing(self, frame: FrameType, others: Callable[[], list[Any]]) -> None:
        foreign = [x.name for x in self._variables(frame) if x.name not in self.ours]
        if foreign and any(other.name in self.ours for other in others()):
            self._refuse(f"{foreign[0]} is not of this market")


def watched(function: Callable[[], Any], ours: Container[str]) -> Any:
    """Call a function under `_Watch`. `ours` holds the names of the market's variables."""
    if sys.getprofile() is not None:  # a thread has one profile function, and this one is taken
        with ThreadPoolExecutor(1, initializer=sys.setprofile, initargs=(None,)) as thread:
            return thread.submit(copy_context().run, watched, function, ours).result()
    watch = _Watch(ours)
    sys.setprofile(watch)
    try:
        found = function()
    finally:
        sys.setprofile(None)
    if watch.fault:  # the function caught it, and Python drops a profile function that raises
        raise watch.fault
    return found


def failure_of(function: Any, error: Exception) -> InputError:
    """The function failed before it returned its dict, so the rule's name comes from its source."""
    code = getattr(inspect.unwrap(getattr(function, "func", function)), "__code__", None)
    file = getattr(code, "co_filename", None)
    own = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    name = next(filter(None, map(_name_at, own)), None)
    title = getattr(function, "__name__", repr(function))
    which = f"the rule {name} of {title}" if name else f"a rule of {title}"
    where = f", at `{own[-1].line}`" if own and own[-1].line else ""
    return InputError(f"{which} {_cause(error)}{where}")


def _cause(error: Exception) -> str:
    text = str(error)
    if isinstance(error, KeyError):
        return f"names something unknown: {text}"
    for words, slip in _SLIPS.items():
        if re.search(words, text):
            return f"{slip} ({text})"
    # That is what PuLP and Python say of a product, a power, abs, min or max of variables.
    if isinstance(error, TypeError) and any(word in text for word in ("on-constant", "'Lp")):
        return f"is not linear ({text})"
    return f"fails: {text}" if isinstance(error, InputError) else f"fails: {error!r}"


def _name_at(frame: traceback.FrameSummary) -> str | None:
    """The dict key whose value holds the failing expression, or else the function's only key."""
    try:  # the whole file or cell, as the lines of a lambda may be no statement on their own
        tree = ast.parse("".join(linecache.getlines(frame.filename)))
    except SyntaxError:
        return None
    spot = frame.lineno or 0, frame.colno or 0

    def holds_spot(node: Any) -> bool:
        return (node.lineno, node.col_offset) <= spot <= (node.end_lineno, node.end_col_offset)

    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef | ast.Lambda)]
    around = list(filter(holds_spot, functions))  # the innermost comes last
    entries: list[tuple[Any, Any]] = []
    for node in ast.walk(around[-1]) if around else ():
        if isinstance(node, ast.Dict):
            entries += [pair for pair in zip(node.keys, node.values, strict=True) if pair[0]]
        elif isinstance(node, ast.DictComp):
            entries.append((node.key, node.value))
        elif isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Subscript):
            entries.append((node.targets[0].slice, node.value))
    for name, value in entries:
        if holds_spot(value):
            return ast.unparse(name)
    return ast.unparse(entries[0][0]) if len(entries) == 1 else None
