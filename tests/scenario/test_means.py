"""Rows that are means over the output step."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from grid.systems import declare, start, thermostat

import hybridagg as ha
from hybridagg.cli import main
from hybridagg.particles import schedule


def ramp_then_rest(**tables):
    """x = t until 0.37 h, and then rests. The power is x², and then 1."""
    modes = {"a": {"flow": {"x": 1}, "outputs": {"power_kw": "x**2"}}, "b": 0}
    ends = ("a", "b", {"when": "x >= 0.37"})
    return declare(modes, ends, start=start("a", x=0), step=0.25, rows="mean", **tables)


@pytest.mark.parametrize(
    ("scheme", "options", "error"),
    [
        ("particles", {}, 1e-6),
        ("units", {}, 1e-7),
        ("characteristic", {"cell_size": {"x": 0.002}, "time_step": 0.002}, 5e-3),
        ("van-leer", {"cell_size": {"x": 0.004}, "time_step": 0.004}, 1e-2),
    ],
)
def test_every_column_is_its_mean_over_the_step(scheme, options, error):
    solution = ha.solve(ramp_then_rest(), scheme, **options)

    assert solution.time == pytest.approx([0, 0.25, 0.5, 0.75])
    second = ((0.37**3 - 0.25**3) / 3 + 0.13) / 0.25
    assert solution["power_kw"] == pytest.approx([0.25**2 / 3, second, 1, 1], abs=error)
    assert solution["units_a"] == pytest.approx([1, 0.48, 0, 0], abs=error)
    x = ((0.37**2 - 0.25**2) / 2 + 0.13 * 0.37) / 0.25
    assert solution["mean_x"] == pytest.approx([0.125, x, 0.37, 0.37], abs=error)
    assert solution["power_kw"].mean() == pytest.approx(solution.integrals["power_kw"], rel=1e-6)


def test_the_numpy_kernel_and_several_windows_give_the_same_means(monkeypatch):
    usual = ha.solve(ramp_then_rest(), "units")["power_kw"]
    monkeypatch.setenv("HYBRIDAGG_KERNEL", "numpy")
    monkeypatch.setattr(schedule, "WINDOW", 1)
    assert ha.solve(ramp_then_rest(), "units")["power_kw"] == pytest.approx(usual, abs=1e-8)


def test_a_stationary_stretch_ends_before_the_row_in_which_a_command_comes():
    tables = {"hours": 4, "step": 0.2, "population": {"count": 100}}
    scenario = thermostat(commands={"start": {"at": [[3.1, 1]]}}, **tables)
    fine = ha.solve(scenario.replace({"output_step": "3.6 s"}))["power_kw"]

    means = ha.solve(scenario.replace({"rows": "mean"}))["power_kw"]

    assert means[:15] == pytest.approx(100 * np.log(1.25) / np.log(2.5), rel=2e-3)
    assert means == pytest.approx(fine[:-1].reshape(20, -1).mean(axis=1), abs=0.5)


def test_the_deviation_is_that_of_the_mean():
    """A two-state chain whose correlation decays at the rate 2 r."""
    hop = {"rate": 5}
    chain = ("a", "b", hop), ("b", "a", hop)
    tables = {"hours": 2, "step": 0.5, "population": {"count": 400}}
    solution = ha.solve(declare({"a": 0, "b": 0}, *chain, rows="mean", **tables))

    variance = 400 / 4 * 2 * (5 - 1 + np.exp(-5)) / 5**2
    assert solution["power_kw_sd"] == pytest.approx(variance**0.5, rel=0.03)


def test_arrivals_count_from_their_own_time():
    arrivals = {"count": 8, "time": 0.3, "mode": "b", "values": {"x": 2}}
    scenario = declare({"a": 0, "b": 0}, arrivals=arrivals, step=0.25, rows="mean")
    for scheme in ("particles", "units"):
        solution = ha.solve(scenario, scheme)
        assert solution["power_kw"] == pytest.approx([0, 6.4, 8, 8], abs=1e-6)
        assert solution["mean_x"] == pytest.approx([np.nan, 2, 2, 2], nan_ok=True)


def test_a_sweep_and_a_plot_take_means():
    with ThreadPoolExecutor(1) as pool:
        swept = ha.sweep(ramp_then_rest(), executor=pool)
    assert swept["time_h"] == pytest.approx([0, 0.25, 0.5, 0.75])
    assert swept.summary()["mean_power_kw"] == pytest.approx([0.37**3 / 3 + 0.63])
    line = ha.solve(ramp_then_rest()).plot().axes[0].lines[0]
    assert (line.get_drawstyle(), line.get_xdata()[-1]) == ("steps-post", 1)


def test_a_model_has_instants_whatever_the_rows():
    assert not ha.assemble(ramp_then_rest()).scenario.has_means


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"rows": "means"}, "rows.*'mean'"), ({"network": {"case": "x"}}, "solved at instants")],
)
def test_rows_that_cannot_be_had_are_refused(changes, message):
    with pytest.raises(ha.InputError, match=message):
        ramp_then_rest().replace(changes)


@pytest.fixture
def meter(tmp_path):
    ha.solve(ramp_then_rest()).to_csv(file := tmp_path / "meter.csv")
    return file


@pytest.mark.parametrize("step", ["1 min", "15 min", "30 min"])
def test_a_reference_of_means_is_compared_with_means(meter, step):
    scenario = ramp_then_rest().replace({"rows": None, "output_step": step})
    compared = ha.compare(scenario, "units", meter, reference_rows="mean")
    assert compared["error"] == pytest.approx([0], abs=1e-5)


def test_a_much_coarser_reference_must_say_what_its_rows_are(meter):
    scenario = ramp_then_rest().replace({"rows": None, "output_step": "1 min"})
    with pytest.raises(ha.InputError, match=r"(?s)every 15 min.*--reference-rows mean"):
        ha.compare(scenario, "units", meter)
    assert ha.compare(scenario, "units", meter, reference_rows="instant")["error"][0] > 0.3


def test_the_command_names_its_flag(capsys):
    assert main(["compare", "phev", "--reference-rows", "average"]) == 2
    assert "--reference-rows" in capsys.readouterr().err
