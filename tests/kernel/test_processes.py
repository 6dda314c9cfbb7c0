"""Garbage collection, forks and signals, each in a process of its own."""

import os
import subprocess
import sys

import pytest

PRELUDE = """
import faulthandler, gc, math, os, signal, threading, time
import hybridagg as ha
from hybridagg.kernel import compiler, program

def decay(rate):
    modes = {"a": {"flow": {"x": f"-{rate} * x"}}}
    load = ha.define_load(name="decay", time_unit="h", states={"x": {"typical": 1}}, modes=modes)
    tables = {"population": {"count": 1}, "start": {"states": {"x": 1}}}
    return ha.define_scenario(load=load, duration="1 h", output_step="1 h", **tables)

def solve(rate):
    assert math.isclose(ha.solve(decay(rate), "units")["mean_x"][1], math.exp(-rate), rel_tol=1e-6)
"""
posix_only = pytest.mark.skipif(os.name != "posix", reason="it forks, or sends a signal")


def run(script):
    command = [sys.executable, "-c", PRELUDE + script]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_kernel_in_a_cycle_is_collected_and_the_others_still_run():
    run("""
gc.disable()
kept, cycle = ha.make_stepper(decay(1), "units"), [ha.make_stepper(decay(2), "units")]
cycle[0].advance(0.5)
cycle.append(cycle)
program._compile.cache_clear()
del cycle
gc.collect()
solve(3)
kept.advance(1)
assert math.isclose(kept.read()["mean_x"], math.exp(-1), rel_tol=1e-6)
""")


@posix_only
@pytest.mark.parametrize("lock", ["llvmlite's", "a cached property's"])
def test_a_child_solves_though_another_thread_held_a_lock_at_the_fork(lock):
    run(f"""
solve(1)
held, compile_step = threading.Event(), program.compile_step
def slowly(code):
    program.compile_step = compile_step
    with compiler.LLVM_LOCK if {lock == "llvmlite's"} else threading.Lock():
        held.set()
        time.sleep(0.3)
    return compile_step(code)
program.compile_step = slowly
threading.Thread(target=solve, args=[2]).start()
held.wait()
if not (child := os.fork()):
    faulthandler.dump_traceback_later(60, exit=True)
    solve(3)
    os._exit(0)
assert os.waitpid(child, 0)[1] == 0
""")


@posix_only
def test_an_interrupt_ends_a_long_compilation_and_the_next_one_works():
    run("""
compiler.LONG_SOURCE, children, communicate = 0, [], compiler.subprocess.Popen.communicate
def interrupted(child, *arguments, **keywords):
    compiler.subprocess.Popen.communicate = communicate
    children.append(child)
    signal.raise_signal(signal.SIGINT)
compiler.subprocess.Popen.communicate = interrupted
try:
    solve(1)
except KeyboardInterrupt:
    assert children[0].wait() == -signal.SIGKILL
solve(1)
assert len(children) == 1
""")
