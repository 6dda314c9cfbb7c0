"""The threads on which particles and clusters are stepped."""

import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from functools import cache, cached_property, lru_cache
from typing import Any, TypeVar, cast

from hybridagg.errors import InputError
from hybridagg.kernel.compiler import LLVM_LOCK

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
    return _pool(thread_count())


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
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

    with LLVM_LOCK:  # A fork waits for this lock, and so cannot catch that of the dynamic linker.
        return ThreadpoolController()


def _after_fork() -> None:
    """A child inherits no threads, so it needs a new pool, and new locks for those they held."""
    _pool.cache_clear()
    if sys.version_info < (3, 12):  # Each cached property has a lock, shared by all instances.
        modules = [module for name, module in sys.modules.items() if name.startswith("hybridagg.")]
        classes = {item for m in modules for item in vars(m).values() if isinstance(item, type)}
        for attribute in (attribute for owner in classes for attribute in vars(owner).values()):
            if isinstance(attribute, cached_property):
                vars(attribute)["lock"] = threading.RLock()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_after_fork)
