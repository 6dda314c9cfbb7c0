import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy import stats

import hybridagg as ha
from hybridagg.kernel import compiler, program
from hybridagg.particles.units import Simulator


def decay(state="x", parameter="k", value=1.0, **tables):
    load = ha.define_load(
        name="secretload",
        time_unit="h",
        states={state: {"typical": 1}},
        parameters={parameter: {"default": value}},
        modes={"secretmode": {"flow": {state: f"-{parameter} * {state}"}}},
    )
    start = {"mode": "secretmode", "states": {state: 1}}
    tables = {"duration": "1 h", "output_step": "0.5 h", "population": {"count": 1}, **tables}
    return ha.define_scenario(load=load, start=start, **tables)


def test_no_name_reaches_the_code_and_one_kernel_serves_all_values(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    sources, compile_step = [], program.compile_step
    monkeypatch.setattr(
        program, "compile_step", lambda t: sources.append(t.source) or compile_step(t)
    )
    for value in (1.0, 2.0):
        solution = ha.solve(decay("secretstate", "secretrate", value), "units")
        assert solution["mean_secretstate"] == pytest.approx(np.exp(-value * solution.time))
    (source,) = sources
    assert "secret" not in source
    assert list(tmp_path.iterdir()) == []


def test_a_system_that_forbids_machine_code_gets_the_same_answer_and_a_warning(monkeypatch):
    def refuse():
        raise OSError("no executable memory")

    monkeypatch.setattr(compiler.llvm, "check_jit_execution", refuse)
    with pytest.warns(ha.ResultWarning, match="runs on numpy.*no executable memory"):
        solution = ha.solve(decay("forbidden"), "units")
    assert solution["mean_forbidden"] == pytest.approx(np.exp(-solution.time))


def test_the_compiled_exponential_is_that_of_the_c_library():
    x = np.sort([*np.linspace(-750, 709.7, 5001), *np.linspace(-1, 1, 501), -1e300, 1e300])
    reset = {"x": "min(exp(given), 1.7e308)"}
    load = ha.define_load(
        name="exponential",
        time_unit="h",
        states={"x": {}},
        parameters={"given": {"default": 0}},
        modes={"a": {}, "b": {}},
        transitions=[{"from": "a", "to": "b", "when": "x <= 0", "reset": reset}],
    )
    tables = {"population": {"file": {"given": x}}, "start": {"mode": "a", "states": {"x": 0}}}
    scenario = ha.define_scenario(load=load, duration="1 h", output_step="1 h", **tables)
    exact = np.append(np.exp(x[:-1]), 1.7e308)
    found = Simulator(scenario).snapshot().centre[0]
    np.testing.assert_allclose(found, exact, rtol=5e-16, atol=5e-324)


def test_a_wrong_number_of_threads_is_named(monkeypatch):
    monkeypatch.setenv("HYBRIDAGG_THREADS", "many")
    with pytest.raises(ha.InputError, match="HYBRIDAGG_THREADS: 'many'"):
        ha.solve(decay())


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        ({"normal": [2, 3]}, stats.norm(2, 3).cdf),
        ({"normal": [0, 1], "within": [7, 9]}, stats.truncnorm(7, 9).cdf),
        ({"lognormal": [2, 0.5]}, stats.lognorm(0.5, scale=2).cdf),
        (
            {
                "choice": [{"uniform": [0, 1]}, {"normal": [5, 1]}, {"uniform": [9, 11]}],
                "weights": [1, 2, 1],
            },
            lambda x: (x.clip(0, 1) + 2 * stats.norm.cdf(x, 5) + (x - 9).clip(0, 2) / 2) / 4,
        ),
    ],
)
def test_a_reset_draws_from_its_distribution(law, exact):
    load = ha.define_load(
        name="draw",
        time_unit="h",
        states={"x": {}},
        modes={"a": {}, "b": {}},
        transitions=[{"from": "a", "to": "b", "when": "x <= 0", "reset": {"x": law}}],
    )
    tables = {"population": {"count": 50_000}, "start": {"mode": "a", "states": {"x": 0}}}
    scenario = ha.define_scenario(load=load, duration="1 h", output_step="1 h", **tables)
    assert stats.kstest(Simulator(scenario).snapshot().centre[0], exact).pvalue > 0.001


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
def test_an_interrupt_ends_a_run_that_would_take_hours():
    script = """
import hybridagg as ha
modes = {"a": {"flow": {"x": "1e5 * y", "y": "-1e5 * x"}}}
load = ha.define_load(name="fast", time_unit="h", states={"x": {}, "y": {}}, modes=modes)
tables = {"population": {"count": 4000}, "start": {"mode": "a", "states": {"x": 1, "y": 0}}}
scenario = ha.define_scenario(load=load, duration="1 h", output_step="1 h", **tables)
stepper = ha.make_stepper(scenario, "units")
try:
    print("running", flush=True)
    stepper.advance(1e4)
except KeyboardInterrupt:
    print("stopped")
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as run:
        try:
            assert run.stdout.readline() == "running\n"
            time.sleep(0.3)
            run.send_signal(signal.SIGINT)
            assert run.communicate(timeout=60)[0] == "stopped\n"
        finally:
            run.kill()
