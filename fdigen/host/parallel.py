"""Runs jobs on this machine's cores or on a Dask cluster, with results in order."""

import collections
import contextlib
import functools
import hashlib
import operator
import os
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from fdigen.errors import FdigenError

Outcome = TypeVar("Outcome")
# How long to wait for a scheduler to answer, and for it to have a worker.
PATIENCE = 30.0


class ClusterError(FdigenError):
    """A Dask cluster cannot be reached, or cannot do the work."""


@dataclass(frozen=True)
class Workers:
    """`slots` is how many jobs can run at once."""

    slots: int
    _submit: Callable[..., Any]
    _result: Callable[[Any], Any]

    def map(
        self,
        function: Callable[..., Outcome],
        jobs: Iterable[Any],
        *modules: ModuleType,
        done: Callable[[], object] = lambda: None,
    ) -> Iterator[Outcome]:
        """`function(*modules, job)` for each job, taking only a few jobs ahead.

        `modules` are generated ones. For a cluster, jobs and outcomes must be plain data, and a
        job must be safe to run twice. Whatever `function` uses of fdigen is sent along with it.
        """
        pending: collections.deque[Any] = collections.deque()
        waiting = iter(jobs)
        try:
            while True:
                for job in waiting:
                    pending.append(self._submit(function, modules, job))
                    if len(pending) >= 2 * self.slots:
                        break
                if not pending:
                    return
                outcome = self._result(pending.popleft())
                done()
                yield outcome
        finally:
            for future in pending:
                future.cancel()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def workers(
    scheduler: str | None = None, threads: int | None = None
) -> contextlib.AbstractContextManager[Workers]:
    """The cluster at that address, or else threads: generated code releases the GIL."""
    return _threads(threads or cores()) if scheduler is None else _cluster(scheduler)


@contextlib.contextmanager
def _threads(count: int) -> Iterator[Workers]:
    with ThreadPoolExecutor(count) as pool:
        yield Workers(
            count,
            lambda function, modules, job: pool.submit(function, *modules, job),
            operator.methodcaller("result"),
        )


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        import cloudpickle
        import dask
        import distributed
        import toolz
    except ImportError:
        raise ClusterError('--scheduler needs Dask: pip install "fdigen[dask]"') from None

    def failure(cause: object) -> ClusterError:
        return ClusterError(f"--scheduler {address}: {cause}")

    def submit(function: Callable[..., Any], modules: Iterable[ModuleType], job: Any) -> Any:
        call = functools.partial(_call, function, [_text(module) for module in modules], job)
        # As bytes, which the scheduler cannot turn back into imports of fdigen. And within the
        # task, as Dask can redo a lost worker's tasks but not what was scattered to it.
        task = toolz.compose(operator.call, pickle.loads)
        try:
            return client.submit(
                task, cloudpickle.dumps(call), key=f"fdigen-{os.urandom(16).hex()}"
            )
        except Exception as error:  # Dask has several kinds for a closed client
            raise failure(f"the connection is lost: {error}") from None

    def result(future: Any) -> Any:
        try:
            while True:
                try:
                    return future.result(timeout=PATIENCE)
                except TimeoutError:
                    if future.status == "error":  # the job's own
                        raise
                    # Dask would wait for ever on a cluster that has lost all its workers.
                    client.wait_for_workers(1, timeout=PATIENCE)
        except FdigenError:
            raise
        except Exception as error:
            mend = ". Workers need NumPy and Numba" if isinstance(error, ImportError) else ""
            raise failure(f"{type(error).__name__}: {error}{mend}") from None

    if not address.strip():  # with no address, Dask would start a cluster of its own
        raise ClusterError("--scheduler: give an address, such as tcp://HOST:8786")
    with contextlib.ExitStack() as stack:
        stack.enter_context(
            dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"})
        )
        try:
            client = distributed.Client(address, timeout=PATIENCE, set_as_default=False)
            stack.callback(client.close)
            client.wait_for_workers(1, timeout=PATIENCE)
        except (OSError, ValueError) as error:
            raise failure(f"no scheduler with workers answers there: {error}") from None
        cloudpickle.register_pickle_by_value(sys.modules["fdigen"])
        stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules["fdigen"])
        yield Workers(max(sum(client.nthreads().values()), 1), submit, result)


@functools.cache
def _text(module: ModuleType) -> str:
    return Path(str(module.__file__)).read_text(encoding="utf-8")


def _call(function: Callable[..., Outcome], texts: Iterable[str], job: Any) -> Outcome:
    """Runs on a worker, which compiles each module once and writes no file."""
    modules = []
    for text in texts:
        name = f"fdigen_generated_{hashlib.sha256(text.encode()).hexdigest()[:16]}"
        if name not in sys.modules:
            module = ModuleType(name)
            exec(compile(text, name, "exec"), module.__dict__)
            sys.modules.setdefault(name, module)
        modules.append(sys.modules[name])
    return function(*modules, job)
