"""The fields that a .m file gives its struct. Each statement is carried out, reported or refused.

A MATLAB function has variables of its own, so it changes the case only by what it returns. The
exceptions are scripts, and the few functions that run text or reach into their caller. So an
assignment or a call that is not understood is passed over if it names none of those, and assigns
to nothing that the case needs.
"""

import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from ...common import InputError
from ..report import Report
from .build import COLUMNS
from .matlab import FUNCTIONS, UNKNOWN, Expression, Token, numbers, tokens

# We read or report these tables whether or not the file switches them on.
_SWITCHED_ON = r"toggle_(dcline|reserves|iflims) \( {} , ['\"]on['\"] \)"
_ADVICE = "Code is never run; if it makes the case, write that out with MATPOWER's savecase."
_OPENERS = ("if", "for", "parfor", "while", "switch", "try")
_COMMANDS = "clc close disp fprintf format more warning tic toc save figure hold addpath"
_REACHES_OUT = r"['\"]?(f?eval\w*|assignin|load|run|source|clear\w*|error|system)['\"]?|="
_OPENS_COMMENT = r"(?m:^[ \t]*[%#]\{[ \t]*$)"
_BLOCK_COMMENT = rf"(?m){_OPENS_COMMENT}\n(?:(?!{_OPENS_COMMENT}).*\n)*?[ \t]*[%#]\}}[ \t]*$"
_DECIMAL_COMMA = r"[^%#'\"]*(\d,\d+[ \t]+[-+\d]|\d[ \t]+[-+]?\d+,\d)"
# MATPOWER's names, each of which counts from 1, and what its idx_ functions give, in their order.
_NAMES = [COLUMNS["bus"], COLUMNS["gen"], COLUMNS["branch"], "pq pv ref none"]
_NAMES += ["pw_linear polynomial", "model startup shutdown ncost cost"]
_INDICES = {
    "idx_bus": [*range(1, 5), *range(1, 18)],
    "idx_brch": [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    "idx_gen": [*range(1, 11), *range(22, 26), *range(11, 22)],
    "idx_cost": [1, 2, *range(1, 6)],
}


class Script:
    """`fields` holds the struct's values by their dotted names, and `headers` their columns."""

    def __init__(self, text: str, title: str, needed: Collection[str], report: Report) -> None:
        self._needed = needed  # the other fields may be UNKNOWN
        self._variables: dict[str, Any] = {}
        self._struct = "mpc."  # empty in version 1, whose tables are variables
        self._blocks: list[str] = []  # of each open one: "run", "wait" or "done"
        self._stop = ""  # what ended the case's function
        self._skipped: list[int] = []  # lines
        self.headers: dict[str, list[str]] = {}
        text = _without_block_comments(text.replace("\r\n", "\n").replace("\r", "\n"))
        self._read_all(text, title)
        if not self._members(self._struct):
            self._struct = "mpc."  # only the first line was renamed
        fields = self._members(self._struct)
        self.fields = {name: fields[name] for name in fields if self._struct or name in needed}

        lacking = set(needed) - set(self.fields) - {"version"}
        strays = [name for name in self._variables if name.rpartition(".")[2] in lacking]
        report.rule(strays, "Tables outside the case's struct are not read")
        report.rule(self._skipped, "Code is not run, and is taken to change nothing, on lines")
        lines = enumerate(text.split("\n") if re.search(r",(?<=\d,)\d", text) else [], 1)
        commas = [i for i, line in lines if re.match(_DECIMAL_COMMA, line)]
        report.rule(commas, "A comma parts two numbers, and is no decimal mark, on lines")

    def _read_all(self, text: str, title: str) -> None:
        for statement, header in _statements(text):
            try:
                self._read(statement, header)
            except (ValueError, TypeError, IndexError, ArithmeticError, RecursionError) as error:
                line = statement[0].line
                code = text.split("\n", line)[line - 1].strip()[:60]
                problem = f"{title}, line {line}: cannot read `{code}`: {error}"
                raise InputError(f"{problem}. {_ADVICE}") from None
        if self._blocks and not self._stop:
            raise InputError(f"{title}, line {statement[-1].line}: a block has no end")

    def _members(self, prefix: str) -> dict[str, Any]:
        inside = [name for name in self._variables if name.startswith(prefix)]
        return {name.removeprefix(prefix): self._variables[name] for name in inside}

    def _put(self, name: str, values: dict[str, Any]) -> None:
        """Replace a variable by values, each under what follows its name: "" or ".field"."""
        for suffix in ["", *(f".{member}" for member in self._members(f"{name}."))]:
            self._variables.pop(name + suffix, None)
        self._variables |= {name + suffix: value for suffix, value in values.items()}

    def _read(self, statement: list[Token], header: list[str]) -> None:
        word, text = statement[0].text, _words(statement)
        if word == "function":
            self._function(text)
        elif self._stop == "end":
            raise ValueError("it comes after the function's end")
        elif self._stop:
            return
        elif word in (*_OPENERS, "elseif", "else"):
            self._branch(statement)
        elif re.fullmatch(r"end(if|for|while|switch|function)?", text):
            self._stop = "" if self._blocks else "end"
            self._blocks = self._blocks[:-1]
        elif not {"wait", "done"} & set(self._blocks):
            self._carry_out(statement, header)

    def _function(self, text: str) -> None:
        outputs, _, call = text.removeprefix("function ").rpartition(" = ")
        names = re.findall(r"\w+", outputs) or ["mpc"]
        if not self._variables:
            self._struct = "" if "baseMVA" in names else f"{names[0]}."
            self._variables = {} if self._struct else {"version": "1"}
        elif call.startswith(("idx_", "define_constants")) or call.split()[0] in FUNCTIONS:
            raise ValueError("it gives a known function another meaning")
        else:  # a local function, whose calls have been refused or reported
            self._stop = "function"

    def _branch(self, statement: list[Token]) -> None:
        """Open a block, or go on to the next branch of an `if`. Only an `if` can be carried out."""
        word, blocks = statement[0].text, self._blocks
        if word in _OPENERS:
            blocks.append("done" if {"wait", "done"} & set(blocks) else "wait")
        elif blocks[-1] == "run":
            blocks[-1] = "done"
        if blocks[-1] != "wait":
            return
        if word not in ("if", "elseif", "else"):
            raise ValueError(f"`{word}` is not carried out")
        condition = word == "else" or Expression(statement[1:], self._variables).value()
        blocks[-1] = "run" if np.size(condition) and numbers(condition).all() else "wait"

    def _carry_out(self, statement: list[Token], header: list[str]) -> None:
        name, text = statement[0].text, _words(statement)
        target, assigns, source = text.partition(" = ")
        changed = re.findall(r"[\w.]+|~", target) if name == "[" else [name] * bool(assigns)
        try:
            if name == "[":  # such as [PQ, PV, REF] = idx_bus, which goes by position
                values = _INDICES.get(source.removesuffix(" ( )"), [])
                if not 0 < len(changed) <= len(values):
                    raise ValueError("it assigns several values")
                self._variables |= dict(zip(changed, values, strict=False))
            elif not assigns:
                self._command(text)
            elif not re.fullmatch(_SWITCHED_ON.format(name), source):
                self._assign(statement, source)
        except (ValueError, ArithmeticError):
            is_call = re.match(r"\w+ \( [^)]", text)  # without arguments, it may be a script
            if any(map(self._is_needed, changed)) or not (assigns or is_call):
                raise
            if self._reaches_out(source or text):
                raise ValueError("it could change the case") from None
            for variable in changed:
                self._put(variable, {"": UNKNOWN})
            self._skipped.append(statement[0].line)
        if header:
            self.headers[name.removeprefix(self._struct)] = header

    def _is_needed(self, variable: str) -> bool:
        field = variable.removeprefix(self._struct) if variable.startswith(self._struct) else ""
        return f"{variable}." == self._struct or field.partition(".")[0] in self._needed

    def _command(self, text: str) -> None:
        if text == "return":
            self._stop = text
        elif text.removesuffix(" ( )") == "define_constants":
            for names in _NAMES:
                self._variables |= {name: i for i, name in enumerate(names.upper().split(), 1)}
        elif text in ("clear", "clear all", "clearvars"):
            self._variables = {}
        elif text in self._variables or self._members(f"{text}."):
            return  # MATLAB would only show it
        elif text.split()[0] not in _COMMANDS.split() or self._reaches_out(text):
            raise ValueError("it may run other code")

    def _assign(self, statement: list[Token], source: str) -> None:
        name, equals = statement[0].text, [token.text for token in statement].index("=")
        if equals == 1 and (source in ("struct", "struct ( )") or self._members(f"{source}.")):
            self._put(name, {f".{key}": v for key, v in self._members(f"{source}.").items()})
            return
        pad = name.endswith("cost")  # whose rows are often typed without their last zeros
        value = Expression(statement[equals + 1 :], self._variables, pad).value()
        if equals > 1:
            table = numbers(self._variables.get(name)).copy()  # another variable may share it
            subscripts = Expression(statement[1:equals], self._variables)
            cells, value = subscripts.cells(table), numbers(value)
            subscripts.expect("the end")
            if value.size != 1 and value.squeeze().shape != table[cells].squeeze().shape:
                raise ValueError("its two sides differ in size")
            table[cells] = value if value.size == 1 else value.reshape(table[cells].shape)
            value = table
        self._put(name, {"": value})

    def _reaches_out(self, code: str) -> bool:
        """A text counts too, as cellfun takes functions by name."""
        words = set(code.split()) - set(self._variables)
        return any(re.fullmatch(_REACHES_OUT, word) for word in words)


def _words(statement: list[Token]) -> str:
    """The statement with a space between its tokens, and none within them."""
    return " ".join(token.text.replace(" ", "_") for token in statement)


def _statements(text: str) -> Iterator[tuple[list[Token], list[str]]]:
    """Each statement, with the names in PowerModels' comment %column_names% above it."""
    statement: list[Token] = []
    header: list[str] = []
    depth = 0
    for token in tokens(text):
        if token.text.startswith("%column_names%"):
            header = token.text.split()[1:]
            continue
        depth += (token.text in "([{") - (token.text in ")]}")
        separates = depth <= 0 and token.text in ";,"
        if not separates:
            statement.append(token)
        if statement and (separates or statement[0].text == "else"):
            yield statement, header
            statement, header, depth = [], [], 0
    if statement:
        yield statement, header


def _without_block_comments(text: str) -> str:
    """Empty the lines from %{ to %}, each alone on its line. Such comments nest."""
    if "%{" not in text and "#{" not in text:
        return text
    text, count = re.subn(_BLOCK_COMMENT, lambda found: "\n" * found[0].count("\n"), text)
    # One that is never closed becomes a statement, which is refused.
    return _without_block_comments(text) if count else re.sub(_OPENS_COMMENT, "unclosed %", text)
