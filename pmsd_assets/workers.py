"""Jobs in other processes: on Dask workers if there is a scheduler, and otherwise on this machine's other cores.

A job takes no arguments and can be pickled. Only the command line starts processes; elsewhere jobs run in place.
"""

import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from importlib.util import find_spec
from threading import RLock, Thread, get_ident, local
from typing import Any, TypeVar

from pmsd_assets.errors import InputError, logger
from pmsd_assets.stopping import held_back

DASK_VARIABLE, WORKERS_VARIABLE = "PMSD_DASK_SCHEDULER", "PMSD_WORKERS"
Result = TypeVar("Result")
# What a job logged: the level and the text of each record.
Messages = list[tuple[int, str]]
# Each takes up to a gigabyte on a large log.
_MOST_WORKERS = 4
# Python refuses a larger pool there.
_MOST_ON_WINDOWS = 61
# On Windows, Ctrl-C does not end a wait. So a long wait is made of short ones.
_WAIT_SECONDS = 0.2
# By purpose, an executor; empty unless `started`. `_POOL` shares out many jobs; `_HELPER` has a slow library ready.
# `_PASSING` does one job and ends.
_POOL, _HELPER, _PASSING, _DASK = "pool", "helper", "passing", "dask"
_executors: dict[str, Any] = {}
# Every process that these have started, kept to tell what ended it.
_processes: set[Any] = set()
_thread = local()


class StoppedWorkerError(InputError):
    """A local worker ended in the middle of its work."""


def dask_scheduler() -> str | None:
    address = os.environ.get(DASK_VARIABLE)
    if address and not find_spec("dagster_dask"):
        raise InputError(DASK_VARIABLE, "Dask needs an extra", "Install PMSD with it: pip install '.[dask]'.")
    return address or None


@contextmanager
def started() -> Iterator[None]:
    """Have processes for jobs. Each starts when it is first needed."""
    _executors[_DASK] = None
    try:
        yield
    finally:
        # A job writes only whole files, so none needs to finish.
        for process in _processes:
            process.kill()
        if client := _executors.pop(_DASK):
            client.close()
        for executor in filter(None, _executors.values()):
            executor.shutdown(cancel_futures=True)
        _executors.clear()
        _processes.clear()


def prepare_helper(job: Callable[[], object]) -> None:
    """Let the helper load a library while this process does something else."""
    if helper := _local(_HELPER):
        _submit(helper, job)


def in_the_helper(job: Callable[[], Result]) -> Callable[[], Result]:
    """Start a job. Calling what this gives waits for its result."""
    return partial(next, _on_this_machine(helper, [job])) if (helper := _local(_HELPER)) else job


def in_passing(job: Callable[[], Result], setting: Callable[[], AbstractContextManager[None]]) -> Result:
    """The job's result, from a process that then ends and so frees all that it loaded.

    That process enters `setting` first. Without processes the job runs in place, and `setting` is not used.
    """
    executor = _local(_PASSING)
    if not executor:
        return job()
    with _unless_stopped(executor):
        result: Result = _result_of(_submit(executor, partial(_within, setting, job)))
    _executors.pop(_PASSING).shutdown()
    return result


def _within(setting: Callable[[], AbstractContextManager[None]], job: Callable[[], Result]) -> Result:
    with setting():
        return job()


def spread(jobs: Sequence[Callable[[], Result]]) -> Iterator[Result]:
    """Each job's result, in order. The first error is raised. A job's own jobs run in place."""
    if len(jobs) < 2 or getattr(_thread, "is_in_a_job", False):
        yield from (job() for job in jobs)
    elif _is_on_a_dask_worker():
        from distributed import worker_client

        # A step that Dagster sent there gives up its thread meanwhile, so that its jobs can have it.
        with worker_client() as client:
            yield from _on_dask(client, jobs)
    elif _executors and dask_scheduler():
        _executors[_DASK] = _executors[_DASK] or _dask_client()
        yield from _on_dask(_executors[_DASK], jobs)
    else:
        yield from _on_this_machine(pool, jobs) if (pool := _local(_POOL)) else (job() for job in jobs)


def _local(purpose: str) -> Any:
    """None if no processes are `started`, there is one core, or the system has no means to join processes."""
    if _executors and purpose not in _executors:
        from concurrent.futures import ProcessPoolExecutor
        from multiprocessing import get_context

        count, _executors[purpose] = _local_workers(), None
        with suppress(OSError, NotImplementedError):
            if count > 1:
                size = count if purpose == _POOL else 1
                _executors[purpose] = ProcessPoolExecutor(size, get_context("spawn"), _serve_the_parent)
    return _executors.get(purpose)


def _dask_client() -> Any:
    from distributed import Client

    try:
        return Client(dask_scheduler())
    except OSError as error:
        raise InputError(DASK_VARIABLE, f"no scheduler answers ({error})", "Start it, or unset this.") from None


def _on_dask(client: Any, jobs: Sequence[Callable[[], Result]]) -> Iterator[Result]:
    """The scheduler gives the jobs of a worker that dies to another."""
    from distributed import Event, wait

    called_off = Event(client=client)
    futures = [
        client.submit(partial(_unless_called_off, called_off, job), pure=False, priority=-number)
        for number, job in enumerate(jobs)
    ]
    try:
        yield from _in_order(futures, lambda future: future.result())
    except Exception:
        # What a running job writes may have to be undone, so it is waited for. Dask's own `cancel` would
        # only forget such a job, which runs on.
        if client.status == "running":
            called_off.set()
            wait([future for future in futures if not future.done()])
            called_off.clear()
        raise


def _unless_called_off(called_off: Any, job: Callable[[], Result]) -> tuple[Result, Messages] | None:
    return None if called_off.is_set() else _with_messages(job)


def _on_this_machine(executor: Any, jobs: Sequence[Callable[[], Result]]) -> Iterator[Result]:
    """The jobs start now, before the first result is asked for."""
    futures = [_submit(executor, partial(_with_messages, job)) for job in jobs]

    def results() -> Iterator[Result]:
        try:
            with _unless_stopped(executor):
                yield from _in_order(futures, _result_of)
        except Exception:
            # What a running job writes may have to be undone, so it is waited for.
            running = [future for future in futures if not future.cancel()]
            for future in running:
                _wait_for(future)
            raise

    return results()


def _in_order(futures: list[Any], result_of: Callable[[Any], tuple[Result, Messages]]) -> Iterator[Result]:
    """Takes each future off the list once it has its result, which frees the memory. A message is said once."""
    said = set()
    while futures:
        result, messages = result_of(futures[0])
        del futures[0]
        for message in (message for message in messages if message not in said):
            logger.log(*message)
        said.update(messages)
        yield result


def _result_of(future: Any) -> Any:
    _wait_for(future)
    return future.result()


def _wait_for(future: Any) -> None:
    from concurrent.futures import wait

    while not future.done():
        wait([future], _WAIT_SECONDS)


def _submit(executor: Any, job: Callable[[], object]) -> Any:
    """This is also when an executor starts a process."""
    from multiprocessing import active_children

    with _unless_stopped(executor), held_back():
        future = executor.submit(job)
        _processes.update(active_children())
    return future


@contextmanager
def _unless_stopped(executor: Any) -> Iterator[None]:
    from concurrent.futures import BrokenExecutor

    try:
        yield
    except BrokenExecutor:
        _end_the_processes()
        executor.shutdown()
        raise _stopped_worker_error() from None


def _end_the_processes() -> None:
    """One that is still starting ignores SIGTERM if its parent does, and its executor would wait for it for ever."""
    from multiprocessing.connection import wait

    for process in list(_processes):
        while not wait([process.sentinel], _WAIT_SECONDS):
            process.terminate()


def _stopped_worker_error() -> StoppedWorkerError:
    """Once a worker has ended, its executor ends the others by SIGTERM. So any other exit code is the cause."""
    causes = {process.exitcode for process in _processes} - {None, 0, -signal.SIGTERM}
    remedy = "Run again, which keeps what is done"
    if not causes:
        return StoppedWorkerError(WORKERS_VARIABLE, "a worker process was stopped by SIGTERM", f"{remedy}.")
    code = min(causes)
    if sys.platform != "win32" and code == -signal.SIGKILL:
        cause = "a worker process was stopped by SIGKILL, perhaps for lack of memory"
        return StoppedWorkerError(WORKERS_VARIABLE, cause, f"{remedy}; 1 here takes less.")
    ending = signal.strsignal(-code) if code < 0 else f"status {code}"
    return StoppedWorkerError(WORKERS_VARIABLE, f"a worker process was stopped ({ending})", f"{remedy}.")


def _local_workers() -> int:
    given = os.environ.get(WORKERS_VARIABLE, "")
    if given and not (given.isdecimal() and int(given)):
        raise InputError(WORKERS_VARIABLE, f"{given!r} is no number of processes", "Set it to 1 or more, or unset it.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = int(given or min(cores, _MOST_WORKERS))
    return min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count


def _is_on_a_dask_worker() -> bool:
    return hasattr(getattr(sys.modules.get("distributed.worker"), "thread_state", None), "key")


def _serve_the_parent() -> None:
    """A worker ends with its parent, even one that is killed, and leaves Ctrl-C to it."""
    import gc
    from multiprocessing import parent_process

    from tqdm import tqdm

    def end_with_it() -> None:
        parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # It would otherwise ignore SIGTERM wherever its parent does.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    # pm4py draws bars with tqdm, whose own lock is one between processes. A stopped worker would leave that behind.
    tqdm.set_lock(RLock())
    gc.set_threshold(100_000)
    Thread(target=end_with_it, daemon=True).start()


def _with_messages(job: Callable[[], Result]) -> tuple[Result, Messages]:
    """The user is at the other process, so warnings travel back with the result."""
    messages: Messages = []

    def keep(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            messages.append((record.levelno, record.getMessage()))
        return record.thread != thread

    thread, _thread.is_in_a_job = get_ident(), True
    logger.setLevel(logging.INFO)
    logger.addFilter(keep)
    try:
        return job(), messages
    finally:
        logger.removeFilter(keep)
        _thread.is_in_a_job = False
