"""The little of MATLAB's language that case files use: tables, subscripts and arithmetic.

Every number is an array of two dimensions, as in MATLAB. A cell array is an array of objects.
"""

import io
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...common import Floats

UNKNOWN = object()  # the value of a variable whose statement was not carried out
FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan")}
FUNCTIONS |= {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan}
_CONSTANTS = {name: float(name) for name in ("Inf", "inf", "NaN", "nan")}
_CONSTANTS |= {"pi": np.pi, "true": True, "false": False}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_MAX_ENTRIES = 50_000_000  # of a computed table, so that a short line cannot exhaust the memory
_TOKEN = re.compile(
    r"""(?P<space>(?:[^\S\n]|\.\.\..*\n?|[%\#](?!column_names%).*)*+)
    (?: (?P<number>(?:\d+(?:\.(?![*/^'.])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?)
      | (?P<text>(?<![\w)\]}'])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
      | (?P<other>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*|%.*|\.[*/^']|[=~!<>]=|\S|\n))""",
    re.VERBOSE,
)
_PLAIN_NUMBERS = re.compile(r"\[((?:[-+\d.eE \t\n;]++|(?<=\d),|%.*+|[Ii]nf|NaN|nan)*+)\]")
_PLAIN_NAMES = re.compile(r"\{((?:\s*+'[^'\n]*+'[ \t]*+[;\n])++\s*+)\}")
_ENDS_VALUE = re.compile(r"[\w)\]}'\"]|\d\.")
_STARTS_VALUE = re.compile(r"[\w(\[{'\"]|\.\d|[-+]\S")  # [1 -2] has two elements, [1 - 2] one


class Token(NamedTuple):
    text: str
    line: int
    value: Any = None  # of a number, a text, or a whole table of plain ones


def tokens(text: str) -> Iterator[Token]:
    """The tokens of a file. A line's end becomes a semicolon, and a gap in a table a comma."""
    position, line, last = 0, 1, ";"
    in_table = [False]
    while found := _TOKEN.match(text, position):
        start, end = found.end("space"), found.end()
        word = text[start:end].replace("\n", ";")
        value: Any = None
        after_gap = found["space"] and in_table[-1] and _ENDS_VALUE.fullmatch(last[-1])
        if after_gap and _STARTS_VALUE.match(text, start):
            yield Token(",", line)
        if found["number"]:
            value = float(word.lower().replace("d", "e"))
            word = word.removesuffix(".")
        elif found["text"]:
            value = word[1:-1].replace(word[0] * 2, word[0])
        elif word in "[{" and (plain := _plain_table(text, start)):
            word, (value, end) = "[...]", plain
        elif word in "([{":
            in_table.append(word != "(")
        elif word in ")]}":
            in_table = in_table[:-1] or [False]
        yield Token(word, line, value)
        line += text.count("\n", position, end)
        position, last = end, word


def _plain_table(text: str, start: int) -> tuple[np.ndarray, int] | None:
    """A table of plain numbers or a column of names, and where it ends. This is the fast way."""
    if found := _PLAIN_NAMES.match(text, start):
        return np.array(found[1].split("'")[1::2], dtype=object)[:, None], found.end()
    if not (found := _PLAIN_NUMBERS.match(text, start)):
        return None
    body = re.sub(r"%.*", "", found[1]).replace(";", "\n").replace(",", " ")
    try:
        table = np.loadtxt(io.StringIO(body), ndmin=2) if body.strip() else np.zeros((0, 0))
    except ValueError:
        return None
    return table, found.end()


def numbers(value: Any) -> Floats:
    """A value as a table of floats."""
    if np.asarray(value).dtype.kind not in "fiub":
        raise ValueError("it holds something other than numbers")
    return np.atleast_2d(np.asarray(value, dtype=float))


class Expression:
    """Reads tokens from left to right, and raises a ValueError at what it does not understand.

    Each method reads one level of MATLAB's precedence. With `pad`, short rows are filled with NaN.
    """

    def __init__(self, tokens: list[Token], variables: dict[str, Any], pad: bool = False) -> None:
        self._left = [Token("the end", 0), *reversed(tokens)]
        self._variables, self._pad = _CONSTANTS | variables, pad

    def value(self) -> Any:
        """The value of all the tokens."""
        with np.errstate(all="ignore", invalid="raise"):  # 1/0 is Inf, and sqrt(-1) is refused
            value = self._range()
        self.expect("the end")
        return value

    def cells(self, table: np.ndarray) -> tuple[Any, ...]:
        """The cells of a table that subscripts such as `(:, [PD, QD])` choose."""
        chosen, outer = [], self._variables
        for opener, count in zip("(,", table.shape, strict=True):
            self.expect(opener)
            self._variables = outer | {"end": float(count)}
            every = np.arange(1, count + 1)
            given = every if self._take(":") else np.ravel(self._range(), order="F")
            if given.dtype == bool or not np.isin(given, every).all():
                raise ValueError(f"a subscript is not a whole number from 1 to {count}")
            chosen.append(given.astype(int) - 1)
        self.expect(")")
        self._variables = outer
        _check_size(*map(len, chosen))
        return np.ix_(*chosen)

    def expect(self, symbol: str) -> None:
        if (found := self._left.pop().text) != symbol:
            raise ValueError(f"{found!r} stands where {symbol!r} was expected")

    def _take(self, *symbols: str) -> str:
        """Move past the next token if it is one of the symbols, and give it."""
        return self._left.pop().text if self._left[-1].text in symbols else ""

    def _series(self, separator: str, read: Callable[[], Any]) -> list[Any]:
        values = [read()]
        while self._take(separator) and self._left[-1].text not in ";]}":
            values.append(read())
        return values

    def _range(self) -> Any:
        parts = self._series(":", self._sum)
        if len(parts) == 1:
            return parts[0]
        first, *step, last = map(_whole, parts)
        _check_size(abs(last - first), 1)
        return numbers(range(first, last + (-1 if step and step[0] < 0 else 1), *step))

    def _sum(self) -> Any:
        value = self._product()
        while operator := self._take("+", "-"):
            value = _combine(value, operator, self._product())
        return value

    def _product(self) -> Any:
        value = self._signed(self._power)
        while operator := self._take("*", "/", ".*", "./"):
            value = _combine(value, operator, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Any]) -> Any:
        sign = self._take("+", "-")
        return _combine(0.0, sign, self._signed(operand)) if sign else operand()

    def _power(self) -> Any:
        value = self._operand()
        while operator := self._take("^", ".^", "'", ".'"):
            if operator.endswith("^"):
                value = _combine(value, operator, self._signed(self._operand))
            else:
                value = np.transpose(value)
        return value

    def _operand(self) -> Any:
        word, _, value = self._left.pop()
        if value is not None:
            return value
        if word in "[{":
            return self._table("]" if word == "[" else "}")
        if (value := self._variables.get(word, UNKNOWN)) is not UNKNOWN:
            return numbers(value)[self.cells(numbers(value))] if self._left[-1][0] == "(" else value
        is_function = word in (*FUNCTIONS, "size", "zeros", "ones") and word not in self._variables
        if word != "(" and not (is_function and self._take("(")):
            raise ValueError(f"{word!r} is no number, table or function that is known")
        arguments = self._series(",", self._range)
        self.expect(")")
        return _call(word, *arguments)

    def _table(self, closer: str) -> np.ndarray:
        rows, lines = [], []
        while not self._take(closer):
            if not self._take(";"):
                lines.append(self._left[-1].line)
                rows.append(self._series(",", self._range))
                if self._left[-1].text != closer:
                    self.expect(";")
        elements = [element for row in rows for element in row]
        has_text = closer == "}" or any(isinstance(element, str) for element in elements)
        if not has_text and any(getattr(element, "size", 1) != 1 for element in elements):
            _check_size(sum(map(np.size, elements)), 1)
            blocks = [[numbers(block) for block in row if np.size(block)] for row in rows]
            return np.block([row for row in blocks if row] or [[np.zeros((0, 0))]])
        if any(isinstance(element, bool) for element in elements) and not has_text:
            raise ValueError("a table of true and false is not known")
        width = max(map(len, rows), default=0)
        table = np.full((len(rows), width), np.nan, dtype=object if has_text else float)
        for i, row in enumerate(rows):
            if len(row) != len(rows[0]) and not self._pad:
                raise ValueError(f"line {lines[i]} has {len(row)} columns, not {len(rows[0])}")
            table[i, : len(row)] = [e.item() if isinstance(e, np.ndarray) else e for e in row]
        return table


def _whole(value: Any) -> int:
    if numbers(value).size != 1 or not numbers(value).item().is_integer():
        raise ValueError("a range or a size needs whole numbers")
    return int(numbers(value).item())


def _check_size(rows: int, columns: int) -> None:
    if rows * columns > _MAX_ENTRIES:
        raise ValueError(f"it makes a table past the limit of {_MAX_ENTRIES:,} entries")


def _combine(left: Any, operator: str, right: Any) -> Floats:
    left, right = numbers(left), numbers(right)
    sizes = {"*": min(left.size, right.size), "/": right.size, "^": max(left.size, right.size)}
    if sizes.get(operator, 1) > 1:
        raise ValueError(f"'{operator}' is matrix algebra here, unlike '.{operator}'")
    _check_size(*np.broadcast_shapes(left.shape, right.shape))
    return _OPERATORS[operator.lstrip(".")](left, right)


def _call(name: str, first: Any, *more: Any) -> Any:
    """A function's value, where plain brackets count as one."""
    if name in ("(", *FUNCTIONS) and not more:
        return first if name == "(" else FUNCTIONS[name](numbers(first))
    if name == "size" and len(more) == 1 and _whole(more[0]) in (1, 2):
        return float(numbers(first).shape[_whole(more[0]) - 1])
    if name in ("zeros", "ones") and len(more) == 1:
        _check_size(_whole(first), _whole(more[0]))
        return getattr(np, name)((_whole(first), _whole(more[0])))
    raise ValueError(f"{name} is not known with these arguments")
