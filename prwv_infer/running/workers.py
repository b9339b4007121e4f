"""Running independent tasks on the local cores, an executor or a Dask cluster."""

import hashlib
import json
import os
import pickle
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

import cloudpickle
from threadpoolctl import threadpool_limits

from prwv_infer.errors import PrwvWarning
from prwv_infer.files import complaint, strict
from prwv_infer.machine import usable_cores
from prwv_infer.running.cluster import Cluster, connected
from prwv_infer.source import SOURCE

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_MOST_QUEUED = 512  # Tasks handed to somebody else's executor at a time; each holds its data in memory.


class Outcome(NamedTuple):
    """A task's key, and either its result or, in `error`, why there is none."""

    key: Any
    value: Any = None
    error: str | None = None


def digest(*parts: Any) -> str:
    """A hash of plain values that is the same in every process and on every machine."""
    return hashlib.sha256(json.dumps(strict(parts), sort_keys=True).encode()).hexdigest()


def task_seed(seed: int, *identity: Any) -> int:
    """The seed of the task named by `identity`. It depends on no other task, nor on the order they run in."""
    return int(digest(seed, *identity)[:8], 16) >> 1


def share_cores(count: int, cores: int | None, executor: Any = None) -> tuple[int, int]:
    """How many processes to give `count` fits, and how many threads to give each fit."""
    cores = usable_cores(cores)
    if executor is not None:
        return 1, 1
    # A process takes as long to start as a small fit takes to run, so each needs several tasks to pay its way.
    processes = max(1, min(cores, count // 3))
    return processes, cores // processes


def run_tasks(
    function: Callable[[Any], Any], tasks: Mapping[Any, Any], *, cores: int | None = None, executor: Any = None
) -> Iterator[Outcome]:
    """Call `function(tasks[key])` for every key, and yield each outcome as it arrives. A failure stops nothing else.

    Args:
        function: A top-level function. Any fit that it makes should have `cores=1` and `progress=False`, and a
            seed from `task_seed`. It should return what matters, since its `PrwvWarning`s are not shown.
        tasks: Arguments by key, started in this order. Each is looked up only when its turn comes.
        cores: Number of local processes; one per core by default. With 1 the tasks run in this process.
        executor: A `concurrent.futures` executor, a Dask client or a Dask scheduler's address, to use instead.
    """
    processes = min(usable_cores(cores), len(tasks))
    if executor is not None:
        with connected(executor) as opened:
            yield from _on_executor(function, tasks, opened)
    elif processes > 1:
        yield from _on_processes(function, tasks, processes)
    else:
        for key in tasks:
            yield Outcome(key, *_call(function, tasks[key]))


def _call(function: Callable[[Any], Any], task: Any) -> tuple[Any, str | None]:
    with ExitStack() as stack:
        # Both settings belong to the whole process, so threads that run side by side must leave them alone.
        if threading.current_thread() is threading.main_thread():
            stack.enter_context(threadpool_limits(1))
            stack.enter_context(warnings.catch_warnings(action="ignore", category=PrwvWarning))
        try:
            return function(task), None
        except Exception as error:
            return None, _described(error)


def _described(error: BaseException) -> str:
    return complaint(error) or f"{type(error).__name__}: {error}"


def _call_remotely(source: str, function: Callable[[Any], Any], task: Any) -> tuple[Any, str | None]:
    if source != SOURCE:
        return None, "A worker has other code than this computer. Install the same prwv-infer on both, and restart it."
    return _call(function, task)


def _outcome(key: Hashable, future: Future[Any]) -> Outcome:
    try:
        return Outcome(key, *future.result())
    except Exception as error:
        return Outcome(key, error=_described(error))


class _Parcel:
    """Unpickling it runs the task. So a worker that lacks a module fails that task, where Dask would hang on it."""

    def __init__(self, *arguments: Any) -> None:
        self._arguments = arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return _call_remotely, (SOURCE, *self._arguments)


def _on_executor(function: Callable[[Any], Any], tasks: Mapping[Any, Any], executor: Any) -> Iterator[Outcome]:
    waiting, running = deque(tasks), dict[Future[Any], Any]()
    try:
        while waiting or running:
            while waiting and len(running) < _MOST_QUEUED:
                key = waiting.popleft()
                try:
                    running[executor.submit(pickle.loads, cloudpickle.dumps(_Parcel(function, tasks[key])))] = key
                except RuntimeError as error:  # The executor is broken or shut down.
                    yield Outcome(key, error=_described(error))
            done = wait(running, timeout=1, return_when=FIRST_COMPLETED).done
            lost = {future for future in done if future.cancelled() or future.exception()}
            for future in done - lost:
                yield _outcome(running.pop(future), future)
            if running and isinstance(executor, Cluster):
                executor.require_connection()
            for future in lost:
                yield _outcome(running.pop(future), future)
    finally:
        for future in running:
            future.cancel()


def _on_processes(function: Callable[[Any], Any], tasks: Mapping[Any, Any], processes: int) -> Iterator[Outcome]:
    """One pool per process, because a pool fails all its tasks when any of its workers dies."""
    pools = [_process() for _ in range(processes)]
    waiting, idle, retried = deque(tasks), list(range(processes)), set()
    running: dict[Future[Any], tuple[Any, int]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                key, slot = waiting.popleft(), idle.pop()
                try:
                    future = pools[slot].submit(_call, function, tasks[key])
                except BrokenExecutor:  # Its worker died between tasks.
                    pools[slot] = _process()
                    future = pools[slot].submit(_call, function, tasks[key])
                running[future] = key, slot
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                key, slot = running.pop(future)
                idle.append(slot)
                if not isinstance(future.exception(), BrokenExecutor):
                    yield _outcome(key, future)
                    continue
                pools[slot] = _process()
                if key in retried:
                    yield Outcome(key, error="Its process died twice, perhaps for lack of memory. Try fewer cores.")
                else:
                    retried.add(key)
                    waiting.appendleft(key)
    finally:
        for slot, pool in enumerate(pools):
            pool.shutdown(kill_workers=slot not in idle)


@contextmanager
def helper(warm_up: Callable[[], None], cores: int | None) -> Iterator[Callable[..., Callable[[], Any]]]:
    """Yield a function that starts a call in a second process, and returns another that waits for its result.

    That process begins with `warm_up`. With one core, or if it cannot start or dies, the same call is made here.
    """
    pool = None
    with suppress(OSError, AssertionError, NotImplementedError):  # A daemon, for one, may have no children.
        if usable_cores(cores) > 1 and (started := _process()).submit(warm_up):
            pool = started

    def start(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        call = partial(function, *arguments)
        try:  # Pickled now, since the arguments may change while the pool's own thread gets round to it.
            future = pool and pool.submit(_unpickle_and_call, cloudpickle.dumps(call))
        except BrokenExecutor:
            return call
        return lambda: call() if not future or isinstance(future.exception(), BrokenExecutor) else future.result()

    try:
        yield start
    finally:
        if pool:
            pool.shutdown(kill_workers=True)


def _unpickle_and_call(call: bytes) -> Any:
    return pickle.loads(call)()


def _process() -> Any:
    # Unlike multiprocessing, loky does not run the user's script again in each worker.
    from loky import ProcessPoolExecutor

    return ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD, timeout=300)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # Elsewhere an orphan keeps its parent's number, and ends at the pool's timeout.
        threading.Thread(target=watch, daemon=True).start()
