"""Runs a load's kernel on any number of particles: compiled once, on every core."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import Future, wait
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from hybridagg.arrays import Floats, Values
from hybridagg.errors import warn
from hybridagg.kernel.compiler import Module, compile_step
from hybridagg.kernel.draws import tabulate
from hybridagg.kernel.equations import Equations, write_equations
from hybridagg.kernel.lanes import Lanes, flatten
from hybridagg.kernel.llvm import Tracer
from hybridagg.kernel.motion import accuracy
from hybridagg.kernel.particles import GROUPS, Particles, Settings
from hybridagg.kernel.readout import column_count
from hybridagg.kernel.step import ARRAYS, advance
from hybridagg.kernel.threads import thread_count, thread_pool
from hybridagg.load.accumulators import accumulators
from hybridagg.load.system import Load

BACKEND = "HYBRIDAGG_KERNEL"
"""The environment variable that is "numpy" to run without compiling."""
WIDTH = 8
"""Lanes in a compiled block. It is the same on every processor, and so is the order of sums."""
SMALLEST_CHUNK, LARGEST_CHUNK = 1024, 8192
"""Particles in one task of a thread."""


class Totals(NamedTuple):
    sums: Floats
    """Of shape (groups, columns, rows)."""
    steps: float
    firings: Floats
    """Per transition."""


@dataclass(frozen=True, eq=False)
class Program:
    load: Load
    equations: Equations
    draws: Floats
    tolerance: float
    """Of one step of the flow, relative to each state."""

    @cached_property
    def _compiled(self) -> Callable[..., None] | None:
        return None if wants_numpy() else _compile(self.equations)

    @cached_property
    def instructions(self) -> int:
        """The length of the kernel, as a measure of a step's cost that is the same everywhere."""
        return _trace(self.equations).source.count("\n")

    @cached_property
    def accumulators(self) -> list[int]:
        return accumulators(self.load)

    def with_means(self) -> "Program":
        return replace(self, equations=replace(self.equations, means=True))

    def __getstate__(self) -> dict[str, object]:
        """Machine code cannot be pickled, and the equations are written again as they were."""
        ramping = [name.name for name in self.equations.ramping]
        return {"load": self.load, "ramping": ramping, "tolerance": self.tolerance}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(make_program(**state)))

    def run(
        self,
        particles: Particles,
        parameters: Mapping[str, Values],
        segments: Floats,
        settings: Settings,
        update: Callable[[float], None] = lambda share: None,
    ) -> Totals:
        """Move the particles, in place. It ends early if one is at fault, which the caller checks.

        Chunks are summed in their own order, whichever thread is first.
        """
        eq, rows, size = self.equations, int(settings.rows), len(particles)
        settings = settings._replace(
            tolerance=self.tolerance, segments=len(segments), stride=whole_blocks(rows)
        )
        shared = {"settings": np.array(settings, float), "segments": np.ravel(segments)}
        shared |= {"draws": self.draws, "stop": np.zeros(1)}
        given = [parameters[name.name] for name in eq.parameters]
        length = whole_blocks(min(max(size // 16, SMALLEST_CHUNK), LARGEST_CHUNK))
        chunks = _Chunks(flatten(particles), given, length)
        task = partial(_run_chunk, self._compiled, eq, shared, settings.stride, chunks)
        sums = np.zeros((GROUPS, column_count(eq), settings.stride))
        counts, firsts = np.zeros(1 + len(eq.jumps)), range(0, size, length)
        with closing(_in_order([partial(task, k) for k in firsts], shared["stop"])) as results:
            for first, memory in zip(firsts, results, strict=True):
                sums += memory["sums"].reshape(sums.shape)
                counts += memory["counts"]
                if particles.fault[first : first + length].any():
                    break
                update(min(first + length, size) / size)
        return Totals(sums[:, :, :rows], float(counts[0]), counts[1:])


class _Chunks:
    """The fields and then the parameters, as the kernel reads them: a stretch of each array."""

    def __init__(self, fields: list[Floats], parameters: list[Values], length: int) -> None:
        assert all(field.flags.c_contiguous and field.dtype == float for field in fields)
        self.fields, self.length = fields, length
        self._moves = np.array([True] * len(fields) + [np.ndim(v) > 0 for v in parameters])
        self._arrays = fields + [
            np.ascontiguousarray(v, float) if np.ndim(v) else np.full(length, v, float)
            for v in parameters
        ]
        self._bases = np.array([array.ctypes.data for array in self._arrays], np.intp)

    def addresses(self, first: int) -> Any:
        return self._bases + 8 * first * self._moves

    def arrays(self, first: int, count: int) -> list[Floats]:
        pairs = zip(self._arrays, self._moves, strict=True)
        return [array[first * moves :][:count] for array, moves in pairs]


def _run_chunk(
    compiled: Callable[..., None] | None,
    eq: Equations,
    shared: dict[str, Floats],
    stride: int,
    chunks: _Chunks,
    first: int,
) -> dict[str, Floats]:
    count = min(chunks.length, len(chunks.fields[0]) - first)
    lanes, padded = whole_blocks(count), None
    if lanes > count or not compiled:
        # The lanes that fill up the last block weigh nothing, and never arrive.
        padded = np.pad(chunks.arrays(first, count), [(0, 0), (0, lanes - count)])
        padded[list(Particles.__annotations__).index("time"), count:] = np.inf
    memory = shared | {
        "sums": _aligned_zeros(GROUPS * column_count(eq) * stride),
        "traces": _aligned_zeros((WIDTH if compiled else lanes) * len(eq.outputs) * stride),
        "counts": np.zeros(1 + len(eq.jumps)),
    }
    if compiled:
        table = chunks.addresses(first)
        if padded is not None:
            table = padded.ctypes.data + padded.strides[0] * np.arange(len(padded), dtype=np.intp)
        compiled(table.ctypes.data, *(memory[name].ctypes.data for name in ARRAYS[1:]), lanes)
    else:
        with np.errstate(all="ignore"):  # Branches that are not taken are evaluated too.
            advance(Lanes(memory | {"particles": padded}, lanes), eq)
    for field, row in zip(chunks.fields, () if padded is None else padded, strict=False):
        field[first : first + count] = row[:count]
    return memory


def whole_blocks(count: int) -> int:
    return -(-count // WIDTH) * WIDTH


def make_program(load: Load, ramping: Iterable[str], tolerance: float) -> Program:
    """The kernel of a load, some of whose inputs may ramp within a segment."""
    (draws, table), (tolerance, order) = tabulate(load), accuracy(tolerance, load.noisy)
    return Program(load, write_equations(load, ramping, draws, order), table, tolerance)


def _aligned_zeros(size: int) -> Floats:
    """An array that begins on a cache line, so that no vector straddles two."""
    spare = np.zeros(size + 8)
    return spare[-spare.ctypes.data // 8 % 8 :][:size]


@lru_cache(64)
@np.errstate(all="ignore")
def _trace(eq: Equations) -> Module:
    advance(tracer := Tracer(ARRAYS, WIDTH), eq)
    return tracer.module()


@lru_cache(64)
def _compile(eq: Equations) -> Callable[..., None] | None:
    return compile_or_warn(_trace(eq))


def compile_or_warn(code: Module) -> Callable[..., None] | None:
    """The machine code, or None where the system allows none."""
    try:
        return compile_step(code)
    except OSError as error:
        warn(f"The kernel runs on numpy, which is many times slower, as compiling failed: {error}.")
        return None


def wants_numpy() -> bool:
    return os.environ.get(BACKEND) == "numpy"


def _in_order(
    tasks: list[Callable[[], dict[str, Floats]]], stop: Floats
) -> Generator[dict[str, Floats], None, None]:
    """The tasks' results. The caller's thread only waits, so that Ctrl-C reaches it at once."""
    threads = thread_count()
    pool, started = thread_pool(), deque[Future[dict[str, Floats]]]()
    try:
        for index in range(len(tasks)):
            started += map(pool.submit, tasks[index + len(started) : index + 4 * threads])
            while not wait([started[0]], timeout=0.2).done:  # Windows interrupts no endless wait.
                pass
            yield started.popleft().result()
    finally:
        stop[0] = 1
        wait([future for future in started if not future.cancel()])
