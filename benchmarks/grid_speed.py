"""The grid's time and memory against release 0.1.0, in turns.

    python -m benchmarks.grid_speed

Each run has a new process. The time is taken after a small solve has done the imports and compiled
the load. The memory is the peak of a process that does without that solve.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from .markdown_tables import header, row
from .speed import release

ROUNDS = 3
WORK = [
    ("setback", "solve(scenario, 'characteristic')"),
    ("setback", "solve(scenario, 'upwind')"),
    ("setback", "assemble(scenario).matrices()"),
    ("water-heater", "assemble(scenario).matrices()"),
]
SMALL_SOLVE = "ha.solve(scenario.replace({'duration': '4 min'}), clusters=2)"
PROGRAM = """
import resource, time, warnings, hybridagg as ha
warnings.simplefilter("ignore")
scenario = ha.read_scenario({source!r})
{before}
began = time.perf_counter()
ha.{call}
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000)
"""


def measure(program, folder, **variables):
    """Seconds, and the peak memory in MB."""
    command, environment = [sys.executable, "-c", program], os.environ | variables
    return tuple(map(float, subprocess.check_output(command, cwd=folder, env=environment).split()))


def main():
    print(
        header("scenario", "call", f"{release.VERSION}", "now", "faster by", "share of the memory")
    )
    with tempfile.TemporaryDirectory() as folder:
        versions = {"PYTHONPATH": str(release.install(Path(folder)))}, {}
        for source, call in WORK:
            warm, cold = (
                PROGRAM.format(source=source, call=call, before=own) for own in (SMALL_SOLVE, "")
            )
            turns = [[measure(warm, folder, **own)[0] for own in versions] for _ in range(ROUNDS)]
            memories = [measure(cold, folder, **own)[1] for own in versions]
            then, now = zip(map(min, zip(*turns, strict=True)), memories, strict=True)
            figures = (f"{seconds:.2f} s, {memory:,.0f} MB" for seconds, memory in (then, now))
            ratios = f"{then[0] / now[0]:.1f}×", f"{now[1] / then[1]:.2f}"
            print(row(source, f"`{call}`", *figures, *ratios), flush=True)


if __name__ == "__main__":
    main()
