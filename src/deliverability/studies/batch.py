"""Clearing many independent cases: hours, time steps or the points of a sweep."""

import os
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
from tqdm import tqdm

from ..clearing.entry import check_gap
from ..clearing.methods import method_named
from ..clearing.rules import RuleFunctions
from ..common import InputError, listed
from ..lp import deadline_after
from ..market import Case
from . import resume
from .step import Hint, Options, Record, clear_step, failure
from .study import Study, study_of
from .work import Answer, Said, Work, clear_batch, clear_built, fingerprint
from .workers import Workers

_IN_FLIGHT = 64  # jobs that an executor holds at once, which bounds the memory
_BATCH = 0.5  # seconds of work in a job, if its steps are quicker than that
Finished = Iterator[tuple[int, Record]]  # steps by position, in the order in which they end


def clear_many(
    cases: Mapping[Any, Case] | Callable[[Any], Case] | Iterable[Case],
    steps: Iterable[Any] | None = None,
    *,
    method: str = "boxes",
    time_limit: float | None = None,
    executor: Executor | None = None,
    folder: str | os.PathLike[str] | None = None,
    progress: bool = True,
    rules: RuleFunctions | None = None,
    gap: float | None = None,
) -> Study:
    """Clear cases one by one. They are independent: no ramp, storage or commitment ties them.

    cases: a mapping from step to case, a list, or a function that builds the case of each of
        `steps`. A function keeps one case in memory at a time, and its errors are reported too.
    time_limit, rules, gap: as in `clear`, for each step.
    executor: any `concurrent.futures` executor, or a Dask client. Its workers also call the
        function, unless it cannot be pickled, or depends on more than its step.
    folder: each finished step is written there, and a later call skips the steps whose case,
        method, rules and limits are unchanged. Failed steps are tried again.

    >>> case = dv.example("triangle")
    >>> study = dv.clear_many(lambda mw: case.replace(load={"A": mw}), [0, 12, 500])
    >>> study.summary["status"].tolist()
    ['optimal', 'optimal', 'failed']
    """
    method_named(method)
    deadline_after(time_limit)
    check_gap(gap)
    if callable(cases):
        build = cases
    else:
        known: Any = cases if hasattr(cases, "keys") else dict(enumerate(cases))
        build = known.__getitem__
        steps = known.keys() if steps is None else steps
    if steps is None:
        raise InputError("clear_many: a function needs the steps to call it with")
    index = pd.Index(list(steps), name="step", tupleize_cols=False)
    if index.has_duplicates:
        raise InputError(f"clear_many: duplicate step {listed(index[index.duplicated()])}")
    kept = None
    if folder is not None:
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        kept = frozenset(os.listdir(folder))

    work = Work(build, list(index), rules, Options(method, time_limit, gap), kept)
    run = _Run(work, folder, None if executor is None else Workers(executor))
    # Threads share one core, so they would gain nothing by building.
    run.may_hand_over = callable(cases) and not isinstance(executor, ThreadPoolExecutor | None)
    records = dict(tqdm(run.records(), total=len(index), delay=2, disable=not progress))
    return study_of(index, [records[i] for i in range(len(index))])


class _Run:
    """Steps are built here at first. If that is safe, the workers then take the building over."""

    def __init__(self, work: Work, folder: Path | None, workers: Workers | None) -> None:
        self.work, self.folder, self.workers = work, folder, workers
        self.waiting = deque(range(len(work.steps)))
        self.may_hand_over = False
        self.parcel: bytes | None = None  # the pickled work, once the workers build
        self.name = uuid.uuid4().hex  # by which they know it
        self.batch_size = 1
        self.hint = Hint([], [])
        self.shown: set[tuple[str, type[Warning]]] = set()
        self.labels: dict[Any, Any] = {}  # the one copy of each that is kept

    def records(self) -> Finished:
        try:
            while self.waiting:
                if self.parcel is None:
                    yield from self._build_here(self.waiting.popleft())
                else:  # batches shrink towards the end, so that the workers finish together
                    size = min(self.batch_size, 1 + len(self.waiting) // 16)
                    self._send([self.waiting.popleft() for _ in range(size)], parcel=None)
                yield from self._collect(_IN_FLIGHT)
            yield from self._collect(1)
        finally:
            if self.workers:
                self.workers.cancel()

    def _build_here(self, position: int) -> Finished:
        options, said = self.work.options, list[Said]()
        on_trial = self.may_hand_over and position > 0 and len(self.waiting) > 0
        before = self._pickled() if on_trial else None
        try:
            try:
                case, rules = self.work.prepare(position, said)
            finally:
                self._show(said)
        except Exception as error:  # whatever went wrong, the other steps go on
            yield position, failure(error)
            return
        file = resume.file_of(case, rules, options) if self.folder or on_trial else ""
        if on_trial:
            yield from self._try_handing_over(before, position, file)
        is_kept = self.folder is not None and (self.folder / file).exists()
        if is_kept and (record := self._recall(file, resume.odd_labels(case, rules))):
            yield position, self._keep(record)
        elif self.workers is None:
            yield position, self._keep(clear_step(case, rules, options, self.hint), file)
        else:
            job = clear_built, case, rules, options, self.hint, file
            self.workers.submit([position], *job)

    def _pickled(self) -> bytes | None:
        try:
            return cloudpickle.dumps(self.work)
        except Exception:  # the function holds a lock, an open file or the like
            return None

    def _try_handing_over(self, before: bytes | None, position: int, file: str) -> Finished:
        """A function that draws random numbers, or keeps a count, would go astray in copies.

        So this step must have left the function as it was, and a worker must build the same step
        although it has built none before.
        """
        assert self.workers is not None
        self.may_hand_over = False
        if before is None or before != self._pickled():
            return
        yield from self._collect(1)
        self.workers.submit(None, fingerprint, before, position)
        while not (finished := self.workers.finished(block=True)):
            continue
        if finished[0][1] == file:
            self.parcel = before

    def _send(self, positions: list[int], parcel: bytes | None) -> None:
        assert self.workers is not None
        self.workers.submit(positions, clear_batch, self.name, parcel, positions, self.hint)

    def _collect(self, below: int) -> Finished:
        """Take what is done, and wait until fewer than `below` jobs are pending."""
        while self.workers and self.workers.pending:
            full = len(self.workers.pending) >= below
            for positions, outcome in self.workers.finished(block=full):
                if outcome is None:
                    self._send(positions, self.parcel)
                elif not isinstance(outcome, Exception):
                    for position, answer in zip(positions, outcome, strict=True):
                        yield from self._take(position, answer)
                elif len(positions) > 1:  # one step must not take the others with it
                    for position in positions:
                        self._send([position], parcel=None)
                else:
                    yield positions[0], failure(outcome)
            if not full:
                return

    def _take(self, position: int, answer: Answer) -> Finished:
        if answer.seconds and "tables" in (answer.record or ()):
            self.batch_size = 1 + int(_BATCH / answer.seconds)
        try:
            self._show(answer.said)
        except Warning as error:  # which the user has made an error
            yield position, failure(error)
            return
        if answer.record:
            yield position, self._keep(answer.record, answer.file)
        elif record := self._recall(answer.file, answer.labels or {}):
            yield position, self._keep(record)
        else:  # its file is damaged
            yield from self._build_here(position)

    def _recall(self, file: str, labels: dict[str, Any]) -> Record | None:
        return resume.recall(self.folder / file, labels) if self.folder else None

    def _show(self, said: Iterable[Said]) -> None:
        """Each warning once for the whole study."""
        for warning in said:
            if warning[:2] not in self.shown:
                warnings.warn_explicit(*warning)
                self.shown.add(warning[:2])

    def _keep(self, record: Record, file: str = "") -> Record:
        if self.folder and file and "tables" in record:
            resume.remember(self.folder / file, record)
        self.hint = Hint(*record.pop("hint", self.hint))
        for table in record.get("tables", {}).values():
            table[:] = map(self._compact, table)
        return record

    def _compact(self, column: list[Any]) -> np.ndarray:
        """An array, in which all steps share one copy of each label."""
        if column and set(map(type, column)) == {float}:
            return np.array(column)
        shared = map(self.labels.setdefault, column, column)
        return np.fromiter(shared, dtype=object, count=len(column))
