"""The work of a study, which its own process or a worker can do: build a step, and clear it."""

import pickle
import threading
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from ..clearing.problem import Rules
from ..clearing.rules import RuleFunctions, compile_rules
from ..common import InputError
from ..market import Case
from . import resume
from .step import Hint, Options, Record, clear_step, failure

Said = tuple[str, type[Warning], str, int]  # the arguments of `warnings.warn_explicit`

_RECORDING = threading.RLock()  # Python records warnings for all threads at once
_received = threading.local()  # a worker's own copy of the last `Work` that it was sent


class Work(NamedTuple):
    build: Callable[[Any], Case]
    steps: list[Any]
    rules: RuleFunctions | None
    options: Options
    kept: frozenset[str] | None  # the files in the study's folder, if it has one

    def prepare(self, position: int, said: list[Said]) -> tuple[Case, Rules | None]:
        """A step's case and rules. Any warnings go into `said`, and are not shown."""
        with _RECORDING, warnings.catch_warnings(record=True) as caught:
            try:
                case = self.build(self.steps[position])
                if not isinstance(case, Case):
                    raise InputError(f"clear takes a Case, not {type(case).__name__}")
                return case, compile_rules(case, self.rules)
            finally:
                said += [(str(w.message), w.category, w.filename, w.lineno) for w in caught]


class Answer(NamedTuple):
    """What a worker makes of one step."""

    record: Record | None  # None if the folder has it
    file: str = ""  # its name in the folder
    said: tuple[Said, ...] = ()
    labels: dict[str, Any] | None = None  # with which to read that file
    seconds: float = 0.0


def fingerprint(parcel: bytes, position: int) -> str:
    """On a worker: the name of all that a step is built of there."""
    work = pickle.loads(parcel)
    case, rules = work.prepare(position, [])
    return resume.file_of(case, rules, work.options)


def clear_built(
    case: Case, rules: Rules | None, options: Options, hint: Hint, file: str
) -> list[Answer]:
    return [Answer(clear_step(case, rules, options, hint), file)]


def clear_batch(
    study: str, parcel: bytes | None, positions: list[int], hint: Hint
) -> list[Answer] | None:
    """On a worker: build and clear some steps. It gives None if it still needs the `parcel`.

    That is the pickled `Work`, which may be large, and so is not sent with every batch.
    """
    if getattr(_received, "study", None) != study:
        if parcel is None:
            return None
        _received.work, _received.study = pickle.loads(parcel), study
    answers = []
    for position in positions:
        start, said = time.monotonic(), list[Said]()
        answer = _answer(_received.work, position, hint, said)
        answers.append(answer._replace(said=tuple(said), seconds=time.monotonic() - start))
        hint = (answer.record or {}).get("hint", hint)
    return answers


def _answer(work: Work, position: int, hint: Hint, said: list[Said]) -> Answer:
    try:
        case, rules = work.prepare(position, said)
    except Exception as error:  # whatever went wrong, the other steps go on
        return Answer(failure(error))
    file = "" if work.kept is None else resume.file_of(case, rules, work.options)
    if work.kept and file in work.kept:
        return Answer(None, file, labels=resume.odd_labels(case, rules))
    return Answer(clear_step(case, rules, work.options, hint), file)
