"""Where the runs are done: processes on this machine, or a Dask cluster."""

import os
import queue
import signal
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from hybridagg.errors import InputError, warn
from hybridagg.files.extras import require

MOST_WORKERS = 1024
CONNECT_SECONDS = 10
_ONE_THREAD = dict.fromkeys(
    (
        *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
        *("BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "HYBRIDAGG_THREADS"),
    ),
    "1",
)


class LocalProcesses(Executor):
    """Processes that start afresh, and do not run the user's script again.

    A pool breaks as a whole when one of its processes dies, so each has a pool to itself.
    """

    def __init__(self, count: int | None) -> None:
        import loky

        count = count or loky.cpu_count()
        self._pools: list[Any] = [None] * count
        self._idle = queue.SimpleQueue[int]()
        for index in range(count):
            self._idle.put(index)
        self._threads = ThreadPoolExecutor(count)
        self._lock, self._closed = threading.Lock(), False
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        """For the workers' temporary files, which a worker that is killed cannot remove."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._threads.submit(self._call, fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Stops the processes at once, whatever they are doing."""
        with self._lock:
            self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for pool in filter(None, self._pools):
            pool.shutdown(kill_workers=True)
        self._threads.shutdown(wait)
        if self._scratch:
            self._scratch.cleanup()

    def _call(self, *task: Any, **keywords: Any) -> Any:
        index = self._idle.get()
        try:
            for _ in range(2):  # The first death may have had nothing to do with the task.
                try:
                    return self._start(index, *task, **keywords).result()
                except BrokenExecutor as error:
                    self._pools[index], failure = None, error
            if type(failure).__name__ != "TerminatedWorkerError":
                raise failure
            cause = "The worker process died twice on this run, perhaps for want of memory"
            raise InputError(cause, "Use fewer workers, or try the run by itself")
        finally:
            self._idle.put(index)

    def _start(self, index: int, *task: Any, **keywords: Any) -> Any:
        import loky

        with self._lock:
            if self._closed:
                raise RuntimeError("the workers have been stopped")
            if self._pools[index] is None:
                self._scratch = self._scratch or tempfile.TemporaryDirectory(prefix="hybridagg-")
                env = _ONE_THREAD | {"TMPDIR": self._scratch.name}
                self._pools[index] = loky.ProcessPoolExecutor(
                    1, initializer=_follow_parent, initargs=(os.getpid(),), env=env
                )
            return self._pools[index].submit(*task, **keywords)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end if the parent is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # Only there does an orphan get a new parent.
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
    distributed = require("distributed", "A sweep on a Dask cluster")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        cause = f"No Dask scheduler answers at '{address:.100}' ({error})"
        fix = "Give the address that 'dask scheduler' printed, such as tcp://127.0.0.1:8786"
        raise InputError(cause, fix, place="scheduler") from None
    with client, warnings.catch_warnings():
        if not client.nthreads():
            warn("The Dask scheduler has no workers yet. The sweep waits for them.")
        # The files go with each task on purpose: data sent ahead is lost with its worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        yield client.get_executor(pure=False)
