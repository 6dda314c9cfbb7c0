"""The threads on which particles and clusters are stepped."""

import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from functools import cache, lru_cache
from typing import Any, TypeVar, cast

from hybridagg.errors import InputError

THREADS = "HYBRIDAGG_THREADS"
"""The environment variable that has the most threads to use."""

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def thread_count() -> int:
    if not (given := os.environ.get(THREADS)):
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    if not (given.isdecimal() and len(given) < 5 and int(given) > 0):
        cause = f"'{given[:20]}' is not a number of threads"
        raise InputError(cause, "Give a whole number from 1 to 9999, or unset it", place=THREADS)
    return int(given)


def thread_pool() -> ThreadPoolExecutor:
    return _pool(os.getpid(), thread_count())


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """One for each process, since a fork inherits no threads."""
    return ThreadPoolExecutor(threads, "hybridagg")


def in_threads(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """The function of each item, for about as many items as threads. The caller takes the first."""
    if len(items) < 2 or thread_count() == 1:
        return list(map(function, items))
    others = [thread_pool().submit(function, item) for item in items[1:]]
    try:
        return [function(items[0]), *(future.result() for future in others)]
    finally:
        wait([future for future in others if not future.cancel()])


def one_thread() -> AbstractContextManager[object]:
    """Holds the pools of BLAS and OpenMP to one thread.

    The order of their sums would keep a run from repeating, and they spin long after small jobs.
    """
    return cast(AbstractContextManager[object], _libraries(len(sys.modules)).limit(limits=1))


@lru_cache(1)
def _libraries(modules: int) -> Any:
    """Finding them is slow, and is done again only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
