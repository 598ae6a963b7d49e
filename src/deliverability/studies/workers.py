"""An executor or a Dask client, with jobs that always end."""

import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

_PATIENCE = 30.0  # seconds for which a Dask cluster that has lost every worker may get a new one


class Workers:
    """A job that cannot be sent, or that nobody is left to do, ends in an exception."""

    def __init__(self, executor: Any) -> None:
        is_client = hasattr(executor, "get_executor")
        self.executor = executor.get_executor(pure=False) if is_client else executor
        self.client: Any = executor if is_client else getattr(executor, "_client", None)
        self.pending: dict[Future, Any] = {}  # what each job is about
        self._gone: Exception | None = None
        self._last_seen = float("inf")  # a cluster may take long to get its first worker
        self._count_workers()

    def submit(self, about: Any, function: Callable[..., Any], *arguments: Any) -> None:
        try:
            self._check_client()
            future = self.executor.submit(function, *arguments)
        except Exception as error:
            future = Future()
            future.set_exception(error)
        self.pending[future] = about

    def finished(self, block: bool) -> list[tuple[Any, Any]]:
        """What each finished job was about, and its result or its exception."""
        if block and not wait(self.pending, 1.0, FIRST_COMPLETED).done:
            self._count_workers()
        # `wait` does not see a job that Dask has cancelled.
        done = [future for future in self.pending if future.done() or self._gone]
        if done:
            self._last_seen = time.monotonic()
        return [(self.pending.pop(future), self._outcome(future)) for future in done]

    def _outcome(self, future: Future) -> Any:
        try:
            return future.result(timeout=0)
        except Exception as error:  # a lost worker, or a job that was cancelled or given up
            return self._gone or error

    def _check_client(self) -> None:
        if getattr(self.client, "status", "") in ("closing", "closed"):
            self._gone = ConnectionError("the Dask client was closed")
        if self._gone:
            raise self._gone

    def _count_workers(self) -> None:
        """Dask waits for ever, as a worker may yet come."""
        try:
            self._check_client()
            if getattr(self.client, "status", "") != "running":
                return
            adapts = getattr(self.client.cluster, "_adaptive", None) is not None
            if adapts or self.client.nthreads():
                self._last_seen = time.monotonic()
            elif time.monotonic() - self._last_seen > _PATIENCE:
                raise ConnectionError(f"the Dask cluster has had no worker for {_PATIENCE:.0f} s")
        except Exception as error:  # the scheduler itself may be gone
            self._gone = error

    def cancel(self) -> None:
        for future in self.pending:
            future.cancel()
