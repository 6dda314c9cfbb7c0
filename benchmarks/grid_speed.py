"""The grid's time and memory against release 0.1.0, in turns.

    python -m benchmarks.grid_speed

Each run has a new process, in which a small solve has done the imports and compiled the load.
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
PROGRAM = """
import resource, time, warnings, hybridagg as ha
warnings.simplefilter("ignore")
scenario = ha.read_scenario({source!r})
ha.solve(scenario.replace({{"duration": "4 min"}}), clusters=2)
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
        earlier = {"PYTHONPATH": str(release.install(Path(folder)))}
        for source, call in WORK:
            program = PROGRAM.format(source=source, call=call)
            turns = [
                (measure(program, folder, **earlier), measure(program, folder))
                for _ in range(ROUNDS)
            ]
            then, now = map(min, zip(*turns, strict=True))
            figures = (f"{seconds:.2f} s, {memory:,.0f} MB" for seconds, memory in (then, now))
            ratios = f"{then[0] / now[0]:.1f}×", f"{now[1] / then[1]:.2f}"
            print(row(source, f"`{call}`", *figures, *ratios), flush=True)


if __name__ == "__main__":
    main()
