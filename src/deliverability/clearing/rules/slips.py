"""Naming the rule in which a user's function failed.

The function fails before it returns its dict, so the name is looked up in its source.
"""

import ast
import inspect
import re
import textwrap
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ...common.errors import InputError

_ONE_AT_A_TIME = threading.RLock()
# What Python, pandas or PuLP say of a common slip, and what is wrong.
_SLIPS = {
    "maximum recursion|add/subtract: str": "sums over labels; write pulp.lpSum(table.to_numpy())",
    "'[<>]' not supported between instances of 'Lp\\w+' and '(int|float)'": "needs <= or >=",
    "not supported between .*'numpy.(int|float)": "needs float(...) round a NumPy number",
    "variables with NaN": "multiplies by NaN, as where two tables have different labels",
}


@contextmanager
def no_truth_values() -> Iterator[None]:
    """Refuse to take a constraint on the market for True or False.

    To PuLP every constraint is True. So `5 <= x <= 20` would lose its first half, and
    `m.dispatch.max()` would be the first unit's output, both in silence.
    """
    import pulp

    kind = pulp.LpConstraint if hasattr(pulp, "LpStatus") else pulp.LpAffineExpression  # 3 or 4

    def truth(self: Any) -> bool:
        is_constraint = getattr(self, "sense", None) is not None
        if is_constraint and any(k and x.name.startswith("dv_") for x, k in self.items()):
            raise InputError(
                "a constraint is neither True nor False before the market clears. Write one "
                "comparison to a rule, with no a <= x <= b, and, or, if, max, min or clip, and "
                "compare a table cell by cell"
            )
        return original(self)

    with _ONE_AT_A_TIME:
        original = kind.__bool__
        kind.__bool__ = truth
        try:
            yield
        finally:
            kind.__bool__ = original


def failure_of(function: Any, error: Exception) -> InputError:
    code = getattr(inspect.unwrap(getattr(function, "func", function)), "__code__", None)
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if code is not None and frame.filename == code.co_filename]
    title = getattr(function, "__name__", repr(function))
    which = f"a rule of {title}"
    if own and (name := _name_at(code, own[0])) is not None:
        which = f"the rule {name} of {title}"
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


def _name_at(code: Any, frame: traceback.FrameSummary) -> str | None:
    """The dict key whose value holds the failing expression, or else the function's only key."""
    try:
        lines, first = inspect.getsourcelines(code)
        source = textwrap.dedent("".join(lines))
        tree = ast.parse(source)
    except (OSError, SyntaxError):
        return None
    indent = len(lines[0]) - len(source.splitlines(keepends=True)[0])
    spot = (frame.lineno or 0) - first + 1, (frame.colno or 0) - indent
    entries: list[tuple[Any, Any]] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Dict):
            entries += [pair for pair in zip(node.keys, node.values, strict=True) if pair[0]]
        elif isinstance(node, ast.DictComp):
            entries.append((node.key, node.value))
        elif isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Subscript):
            entries.append((node.targets[0].slice, node.value))
    for name, value in entries:
        if (value.lineno, value.col_offset) <= spot <= (value.end_lineno, value.end_col_offset):
            return ast.unparse(name)
    return ast.unparse(entries[0][0]) if len(entries) == 1 else None
