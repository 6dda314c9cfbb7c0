import numpy as np
import pytest
from pytest import approx

from hybridagg.load.reader import define_load
from hybridagg.scenario.reader import define_scenario
from hybridagg.scenario.timeline import intervals, run


def scenario(duration="1 h", output_step="30 min", **tables):
    load = define_load(
        name="meter",
        time_unit="h",
        states={"x": {"typical": 0}},
        inputs={"u": {"default": 0}, "v": {"default": 7}},
        modes={"a": {"flow": {"x": "u + v"}, "outputs": {"power_kw": 0}}},
        transitions=[{"from": "a", "to": "a", "command": "go"}],
    )
    return define_scenario(
        load=load, duration=duration, output_step=output_step, population={"count": 1}, **tables
    )


class Recorder:
    """A stepper that integrates the input u, and notes what it is told."""

    longest_step = 0.2

    def __init__(self, case):
        self.time = self.area = self.heard = 0.0
        self.inputs, self.applied, self.steps = case.inputs_at(0), [], []

    def apply(self, inputs=None, commands=None):
        self.applied.append((round(self.time, 6), dict(inputs or {}), dict(commands or {})))
        self.inputs |= inputs or {}
        self.heard += sum((commands or {}).values())

    def advance(self, dt):
        self.steps.append(dt)
        self.time += dt
        self.area += dt * self.inputs["u"]

    def read(self):
        return {"power_kw": self.inputs["u"], "units_a": self.heard, "mean_x": self.area}


def test_a_row_is_read_after_what_happens_at_its_instant():
    steps = [["0 h", 1], ["0.2 h", 1], ["0.25 h", 2], ["0.5000000001 h", 3], ["1 h", 4]]
    commands = {"go": {"at": [["0 h", 0.25], ["0.4999999999 h", 0.5]]}}
    case = scenario(inputs={"u": {"steps": steps}}, commands=commands)
    table = run(case, stepper := Recorder(case))
    assert table["power_kw"].tolist() == [1, 3, 4]
    assert table["units_a"].tolist() == [0.25, 0.75, 0.75]
    assert table["mean_x"] == approx([0, 0.75, 2.25])
    assert stepper.applied == [
        (0, {}, {"go": 0.25}),
        (0.25, {"u": 2}, {}),
        (0.5, {"u": 3}, {"go": 0.5}),
        (1, {"u": 4}, {}),
    ]


def test_a_ramp_is_held_at_midpoints_and_read_exactly():
    case = scenario("2 h", inputs={"u": {"ramp": [["0 h", 0], ["1 h", 6]]}})
    table = run(case, stepper := Recorder(case))
    assert table["power_kw"] == approx([0, 3, 6, 6, 6])
    assert table["mean_x"] == approx([0, 0.75, 3, 6, 9])
    assert stepper.steps == approx([1 / 6] * 6 + [0.5] * 2)
    assert [inputs["u"] for _, inputs, _ in stepper.applied[:4]] == approx([0.5, 1.5, 2.5, 3])


@pytest.mark.parametrize("output_step", ["1 min", f"{1 / 7!r} h"])
def test_equal_intervals_have_identical_lengths(output_step):
    case = scenario("240 h", output_step)
    assert len(set(np.diff(case.times))) > 1
    run(case, stepper := Recorder(case))
    assert len(set(stepper.steps)) == 1
    assert stepper.time == approx(240, abs=1e-9)


def test_a_knot_with_a_rounded_time_does_not_make_the_clock_drift():
    case = scenario("48 h", "1 min", inputs={"u": {"steps": [["0 h", 0], ["0.0166666666 h", 1]]}})
    run(case, stepper := Recorder(case))
    assert stepper.time == approx(48, abs=1e-10)


@pytest.mark.parametrize(("until", "rows"), [(0, 1), (0.5, 2), (0.7, 2), (1, 3)])
def test_a_run_can_stop_early_and_report_its_rows(until, rows):
    case, seen = scenario(), []
    stepper = Recorder(case)
    table = run(case, stepper, until=until, at_row=lambda row, s: seen.append((row, s.time)))
    assert (len(table["power_kw"]), stepper.time) == (rows, approx(until))
    assert seen == [(row, row / 2) for row in range(rows)]


def test_extra_times_are_instants_of_their_own():
    found = [(i.time, i.row, i.extra, i.dt) for i in intervals(scenario(), 1, [0.25, 0.5, 9])]
    assert found == [(0, 0, None, 0.25), (0.25, None, 0, 0.25), (0.5, 1, 1, 0.5), (1, 2, None, 0)]
