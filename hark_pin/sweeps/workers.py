"""Hand points to workers and take their outcomes back, whatever becomes of the workers."""

from __future__ import annotations

import os
import pickle
import sys
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from functools import partial
from typing import Any

import cloudpickle
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import MultiprocessingBackend, get_active_backend

from hark_pin.errors import InvalidInputError
from hark_pin.sweeps.points import Job, Outcome, Point, describe_error

Task = Callable[[], Outcome | bytes]
# Yields each task's position with its result, or with the error that its worker's end gave.
Runner = Callable[[Mapping[int, Task]], Iterator[tuple[int, Outcome | bytes | BaseException]]]
_SUSPECTS = 4
_POLL, _PATIENCE = 0.02, 60.0  # in seconds; a cluster with no worker for the second is given up


def iterate_outcomes(
    job: Job, points: Sequence[Point], jobs: int
) -> Generator[tuple[int, Outcome], None, None]:
    """Each point's position and outcome, as soon as it is known."""
    if jobs == 1:
        yield from enumerate(map(job.solve, points))
        return
    backend = get_active_backend()[0]
    on_cluster = hasattr(backend, "client")
    run: Runner = partial(_run_on_cluster, backend) if on_cluster else partial(_run_on_pool, jobs)
    is_here = not on_cluster and (
        getattr(backend, "supports_sharedmem", False) or effective_n_jobs(jobs) == 1
    )
    packed, waiting = None if is_here else _pack_job(job), dict[int, Task]()
    for position, point in enumerate(points):
        if packed is None:
            waiting[position] = partial(job.solve, point)
            continue
        try:
            waiting[position] = partial(_solve_packed, packed, cloudpickle.dumps(point))
        except Exception as error:
            yield position, Outcome(error=_explain_pickling("This point", error))
    while waiting:
        suspects = []
        for position, result in run(dict(waiting)):
            if isinstance(result, BaseException):
                suspects.append(position)
            else:
                del waiting[position]
                yield position, _unpack(result)
        # A worker's end takes other points with it, so each suspect is tried again alone.
        for position in suspects:
            for _, result in run({position: waiting.pop(position)}):
                yield position, _unpack(result)


def _run_on_pool(
    jobs: int, tasks: Mapping[int, Task]
) -> Iterator[tuple[int, Outcome | bytes | BaseException]]:
    # The standard library's pool would wait for ever for a worker that has ended.
    backend = "loky" if isinstance(get_active_backend()[0], MultiprocessingBackend) else None
    try:
        pool, size = Parallel(jobs, backend, "generator_unordered", batch_size=1), len(tasks)
    except ValueError:  # Some backends return all their results at once, so they get few at a time.
        pool, size = Parallel(jobs, batch_size=1), effective_n_jobs(jobs)
    unfinished = dict(tasks)
    try:
        with _with_streams():
            while unfinished:
                batch = list(unfinished.items())[:size]
                for position, result in pool(delayed(_label)(*pair) for pair in batch):
                    del unfinished[position]
                    yield position, result
    except BrokenExecutor as error:
        yield from ((position, error) for position in list(unfinished)[:_SUSPECTS])


def _run_on_cluster(
    backend: Any, tasks: Mapping[int, Task]
) -> Iterator[tuple[int, Outcome | bytes | BaseException]]:
    """Dask is asked directly, since joblib never hears that Dask has given a task up."""
    client, options = backend.client, {"pure": False} | backend.submit_kwargs
    futures = {n: client.submit(_label, n, task, **options) for n, task in tasks.items()}
    patience, staffed = max(_PATIENCE, backend.wait_for_workers_timeout), time.monotonic()
    try:
        while futures:
            for position in [n for n, future in futures.items() if future.done()]:
                if (result := _collect(futures[position])) is not None:
                    del futures[position]
                    staffed = time.monotonic()
                    yield position, result
            time.sleep(_POLL)
            if time.monotonic() > staffed + 1.0 and _has_workers(client):
                staffed = time.monotonic()
            if futures and (client.status != "running" or time.monotonic() > staffed + patience):
                lost = f"The cluster closed, or had no worker for {patience:g} s."
                yield from ((position, Outcome(error=lost)) for position in futures)
                return
    finally:
        for future in futures.values():
            future.release()


def _collect(future: Any) -> Outcome | bytes | BaseException | None:
    """``None`` if the result went with its worker, so that it is being computed again."""
    try:
        return future.result(timeout=5.0)[1]
    except Exception as error:
        if type(error).__name__ == "KilledWorker":
            return error
        return (
            None if type(error).__name__ == "TimeoutError" else Outcome(error=describe_error(error))
        )


def _has_workers(client: Any) -> bool:
    try:
        return bool(client.nthreads())
    except Exception:  # The scheduler has gone.
        return False


@contextmanager
def _with_streams() -> Iterator[None]:
    """Starting a process flushes both streams, and under pythonw there are none."""
    with ExitStack() as stack:
        for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
            if stream is None:
                stack.enter_context(redirect(stack.enter_context(open(os.devnull, "w"))))
        yield


def _label(position: int, task: Task) -> tuple[int, Outcome | bytes]:
    return position, task()


def _pack_job(job: Job) -> bytes:
    try:
        return cloudpickle.dumps(job)
    except Exception as error:
        raise InvalidInputError(_explain_pickling("make_market or summarise", error)) from error


def _solve_packed(job: bytes, point: bytes) -> bytes:
    """Packing both ways here lets what cannot travel fail one point, and not all of them."""
    try:
        outcome = pickle.loads(job).solve(pickle.loads(point))
    except Exception as error:
        outcome = Outcome(error=_explain_pickling("This point, make_market or summarise", error))
    outcome.summary = {name: _pack_value(x) for name, x in outcome.summary.items()}
    return cloudpickle.dumps(outcome)


def _pack_value(value: Any) -> bytes | str:
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        return describe_error(error)


def _unpack(result: Outcome | bytes | BaseException) -> Outcome:
    if isinstance(result, BaseException):
        cause = "the worker process ended while solving this point"
        return Outcome(error=f"{type(result).__name__}: {cause}")
    if isinstance(result, Outcome):
        return result
    outcome: Outcome = pickle.loads(result)
    packed, outcome.summary = outcome.summary, {}
    for name, value in packed.items():
        try:
            if isinstance(value, str):
                raise pickle.PicklingError(value)
            outcome.summary[name] = pickle.loads(value)
        except Exception as error:
            outcome.error = _explain_pickling(f"The summary {name!r}", error)
    return outcome


def _explain_pickling(what: str, error: Exception) -> str:
    return f"{what} cannot pass between processes ({describe_error(error)}). Set n_jobs=1."
