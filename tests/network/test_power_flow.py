"""The results, against pandapower called directly."""

import copy

import numpy as np
import pytest

import hybridagg as ha

FARM, VILLAGE = 25, 35
OTHERS = {
    "load": "lamp.load.toml",
    "population": {"count": 400},
    "start": {"mode": "on", "states": {"x": 0}},
    "buses": ["Farm", "Station"],
    "power_factor": -0.6,
}


@pytest.fixture
def direct(pp, ring):
    def solved(loads, change=lambda net: None):
        net = copy.deepcopy(ring[0])
        change(net)
        for bus, p, q in loads:
            pp.create_load(net, bus, p, q)
        pp.runpp(net, numba=False)
        return net

    return solved


def assert_row_is(solution, row, net):
    expected = {
        "min_voltage_pu": net.res_bus.vm_pu.min(),
        "max_line_loading_percent": net.res_line.loading_percent.max(),
        "max_transformer_loading_percent": net.res_trafo.loading_percent.max(),
        "losses_kw": 1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()),
        "ext_grid_supply_output_mw": net.res_ext_grid.p_mw.sum(),
    }
    for bus, name in net.bus.name.items():
        expected[f"bus_{name.lower()}_voltage_pu"] = net.res_bus.vm_pu[bus]
    for line, name in net.line.name.items():
        expected[f"line_{name.lower()}_loading_percent"] = net.res_line.loading_percent[line]
        expected[f"line_{name.lower()}_flow_mw"] = net.res_line.p_from_mw[line]
    found = {column: solution[column][row] for column in expected}
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-6, nan_ok=True)


@pytest.mark.parametrize("scheme", ["units", "characteristic"])
def test_each_step_equals_a_direct_call(day, direct, scheme):
    solution = ha.solve(day.replace({"network.populations.others": OTHERS}), scheme)
    for row, level in enumerate([1, 2, 2]):
        own = [(FARM, 0.3 * level, 0.225 * level), (VILLAGE, 0.6 * level, 0.45 * level)]
        others = [(bus, 0.2, -0.2 * 4 / 3) for bus in (FARM, 15)]
        assert_row_is(solution, row, direct(own + others))
        assert solution["total_power_kw"][row] == pytest.approx(900 * level + 400)


def test_bus_powers_sum_to_the_output_of_the_populations(day):
    fridges = {"load": "refrigerator", "population": {"count": 50}, "buses": "loads"}
    solution = ha.solve(day.replace({"network.populations": {"others": OTHERS, "cold": fridges}}))
    on_buses = sum(solution[f"bus_{name}_power_kw"] for name in ("station", "farm", "village"))
    cold = solution.populations["cold"]["power_kw"]
    assert cold.min() > 0
    assert on_buses == pytest.approx(np.array([900, 1800, 1800]) + 400 + cold, rel=1e-12)
    assert solution["bus_village_power_kw"] == pytest.approx(np.array([600, 1200, 1200]) + cold)
    supplied = 1000 * (solution["ext_grid_supply_output_mw"] + 0.2)
    assert supplied == pytest.approx(on_buses + 1200 + solution["losses_kw"], rel=1e-7)


def test_trips_schedules_and_scaling_take_effect(day, direct):
    changes = {
        "network.trips.South": "90 s",
        "network.load_scaling": {"ramp": [["0 min", 1], ["2 min", 0.5]]},
        "network.generators.Solar.schedule": {"steps": [["0 min", 0], ["2 min", "700 kW"]]},
    }

    def later(net):
        net.line.loc[1, "in_service"], net.load["scaling"], net.sgen["p_mw"] = False, 0.4, 0.7

    solution = ha.solve(day.replace(changes))
    assert_row_is(solution, 2, direct([(FARM, 0.6, 0.45), (VILLAGE, 1.2, 0.9)], later))


def test_a_peak_between_the_rows_is_found(day, direct):
    spike = {"steps": [["0 s", 1], ["70 s", 12], ["80 s", 1]]}
    solution = ha.solve(day.replace({"inputs.level": spike}))
    net = direct([(FARM, 3.6, 2.7), (VILLAGE, 7.2, 5.4)])
    assert solution["max_line_loading_percent"].max() < 30
    assert solution.extremes["min_voltage_pu"] == pytest.approx(net.res_bus.vm_pu.min())
    peak = solution.extremes["line_south_loading_percent"]
    assert peak == pytest.approx(net.res_line.loading_percent[1])


@pytest.mark.parametrize("senses", [{}, {"network.voltage_input": "voltage"}])
def test_particles_are_the_default_and_state_their_error(day, senses):
    """Lamps pause and resume at 0.2 a second each."""
    changes = {"inputs.frequency": 49.8, "inputs.level": 1, "output_step": "2 s"}
    changes |= {"solver": {"tolerance": 0.01} if senses else None, "duration": "60 s"}
    solution = ha.solve(day.replace(changes | senses), tolerance=None if senses else 0.01)
    exact = 450 * (1 + np.exp(-0.4 * 3600 * solution.time))
    error = np.sqrt(np.mean((solution["units_on"] - exact) ** 2)) / exact.mean()
    assert solution.scheme == "particles"
    assert error / 2 < solution.estimated_error < min(2 * error, 0.01)


def test_at_the_most_particles_a_smaller_tolerance_is_not_advised(day, monkeypatch):
    for module in ("particles.replicates", "network.running"):
        monkeypatch.setattr(f"hybridagg.{module}.MOST_STEPPED", 1000)
    changes = {"solver": None, "inputs.frequency": 49.8, "output_step": "2 s", "duration": "20 s"}
    monkeypatch.setattr("hybridagg.particles.replicates.LARGEST_BATCH", 1000)
    with pytest.warns(ha.ResultWarning, match=r"above the tolerance.*at most 1,000 particles"):
        ha.solve(day.replace(changes))


def test_lamps_that_sense_the_voltage_are_an_impedance(day, direct):
    changes = {"network.voltage_input": "voltage", "network.step": "10 s", "inputs.level": 3}
    solution = ha.solve(day.replace(changes | {"network.buses": ["Farm", "Station"]}))
    voltages = np.array([solution[f"bus_{name}_voltage_pu"][-1] for name in ("farm", "station")])
    powers = [solution[f"bus_{name}_power_kw"][-1] for name in ("farm", "station")]
    assert powers == pytest.approx(1350 * voltages**2, rel=1e-6)
    loads = [(bus, kw / 1000, 0.75 * kw / 1000) for bus, kw in zip((FARM, 15), powers, strict=True)]
    assert_row_is(solution, -1, direct(loads))
    assert solution["power_kw"][-1] == pytest.approx(sum(powers))
    assert solution["uncontrolled_power_kw"][-1] == pytest.approx(2700)


def test_a_network_from_python_is_used_and_left_as_it_was(day, ring):
    solution = ha.solve(day.replace({"network.file": ring[0]}))
    assert solution["losses_kw"] == pytest.approx(ha.solve(day)["losses_kw"], rel=1e-9)
    assert (len(ring[0].load), len(ring[0].res_bus)) == (1, 0)


def test_a_built_in_case(day, pp):
    solution = ha.solve(day.replace({"network": {"case": "open_ring", "buses": [4]}}))
    net = pytest.importorskip("pandapower.networks").simple_mv_open_ring_net()
    pp.create_load(net, 4, 1.8)
    pp.runpp(net, numba=False)
    assert solution["min_voltage_pu"][-1] == pytest.approx(net.res_bus.vm_pu.min(), rel=1e-8)


def changed(pp, ring, day, change, **keys):
    net = copy.deepcopy(ring[0])
    change(net)
    pp.to_json(net, "net.json")
    return ha.solve(day.replace({f"network.{key}": value for key, value in keys.items()}))


def test_a_name_wins_over_an_index(pp, ring, day):
    def rename(net):
        net.bus["name"] = ["15", "25", "35", "45"]

    for name, index in (("35", FARM), ("45", VILLAGE), ("bus 35", VILLAGE)):
        assert changed(pp, ring, day, rename, buses=[name])[f"bus_{index}_power_kw"][0] == 900
    assert "bus_35_power_kw" in changed(pp, ring, day, rename, buses="loads").columns
    with pytest.raises(ha.InputError, match='"bus 25" for the first, or "bus 35"'):
        changed(pp, ring, day, rename, buses=[35])


@pytest.mark.parametrize(("given", "index"), [(5, 5), ("5", 4)])
def test_the_numbers_of_an_ieee_case_draw_a_warning(day, given, index):
    with pytest.warns(ha.ResultWarning, match="name of one bus and the index of another"):
        solution = ha.solve(day.replace({"network": {"case": "case9", "buses": [given]}}))
    assert solution[f"bus_{index}_power_kw"][0] == 900


def test_a_scheduled_generator_keeps_its_scaled_reactive_power(pp, ring, day, direct):
    def scale(net):
        net.sgen[["p_mw", "q_mvar", "scaling"]] = 2.0, 3.0, 0.5

    solution = changed(pp, ring, day, scale, generators={"Solar": {"schedule": "1 MW"}})
    assert_row_is(solution, 0, direct([(FARM, 0.3, 0.225), (VILLAGE, 0.6, 0.45)], scale))


def test_losses_are_all_that_is_supplied_and_not_drawn(pp, ring, day):
    def extend(net):
        pp.create_switch(net, FARM, pp.create_bus(net, 20, "Barn"), "b", z_ohm=5)
        pp.create_switch(net, FARM, pp.create_bus(net, 20, "Shed"), "b")
        pp.create_switch(net, FARM, 0, "l")

    solution = changed(pp, ring, day, extend, buses=["Barn"])
    supplied = 1000 * solution["ext_grid_supply_output_mw"] + 200
    assert solution["losses_kw"] == pytest.approx(supplied - 1200 - solution["power_kw"], abs=0.01)


def test_a_name_with_an_underscore_is_in_the_legend(pp, ring, day):
    def rename(net):
        net.line["name"] = "_" + net.line.name

    legends = (ax.get_legend() for ax in changed(pp, ring, day, rename).plot().axes)
    assert "_South" in [text.get_text().strip() for own in legends if own for text in own.texts]


def test_each_load_on_a_bus_keeps_its_own_zip_shares(pp, ring, day, direct):
    """The truth has a shunt for the constant impedance, and the current at the voltage found."""
    net = copy.deepcopy(ring[0])
    pp.create_load(net, VILLAGE, 2, 0.5, const_z_p_percent=100, const_z_q_percent=100)
    pp.create_load(net, FARM, 3, 1, scaling=0.5, const_i_p_percent=60)

    solution = ha.solve(day.replace({"network.file": net}))

    for row, lamps in enumerate((0.3, 0.6)):
        current = 1.5 * (0.4 + 0.6 * solution["bus_farm_voltage_pu"][row])
        loads = [
            (FARM, lamps, 0.75 * lamps),
            (VILLAGE, 2 * lamps, 1.5 * lamps),
            (FARM, current, 0.5),
        ]
        truth = direct(loads, lambda net: pp.create_shunt(net, VILLAGE, q_mvar=0.5, p_mw=2))
        assert_row_is(solution, row, truth)


def test_a_population_that_draws_nothing_leaves_constant_impedances_as_they_are(pp, day):
    net = pp.networks.case33bw()
    net.load["const_z_p_percent"] = net.load["const_z_q_percent"] = 100.0
    idle = day.replace({"inputs.level": 0, "network": {"file": net, "buses": "loads"}})
    assert ha.solve(idle)["losses_kw"] == pytest.approx([156.872] * 3, rel=1e-5)


def test_an_option_that_would_change_the_flow_is_followed_or_refused(pp, ring, day, direct):
    net = copy.deepcopy(ring[0])
    net.load["const_z_p_percent"] = 100.0
    pp.set_user_pf_options(net, voltage_depend_loads=False)
    loads = [(FARM, 0.3, 0.225), (VILLAGE, 0.6, 0.45)]
    assert_row_is(ha.solve(day.replace({"network.file": net})), 0, direct(loads))
    pp.set_user_pf_options(net, distributed_slack=True)
    with pytest.raises(ha.InputError, match=r"distributed_slack.*user_pf_options"):
        ha.solve(day.replace({"network.file": net}))


def test_populations_on_a_network_have_the_random_numbers_of_their_names_and_the_seed(day):
    def powers(names, **options):
        pausing = OTHERS | {"inputs": {"frequency": 49.8}}
        solution = ha.solve(
            day.replace({"network.populations": dict.fromkeys(names, pausing)}), **options
        )
        return {name: solution[f"{name}_power_kw"].tolist() for name in names}

    two = powers("ab")
    assert two["a"] != two["b"] == powers("b")["b"] != powers("ab", seed=1)["b"]


def test_the_stated_error_covers_the_total(day):
    pausing = {"network.populations.others": OTHERS | {"inputs": {"frequency": 49.8}}}
    solution = ha.solve(day.replace(pausing), "particles")
    others = solution.populations["others"]
    share = others["power_kw"].mean() / solution["total_power_kw"].mean()
    assert solution.estimated_error == pytest.approx(share * others.estimated_error, rel=0.01)
    assert solution.estimated_error > 0


def test_a_load_for_another_frequency_is_refused(day):
    sensing = {"network.frequency": {}, "network.frequency_input": "frequency"}
    rating = {"network.generators.Supply.rating": 50}
    with pytest.raises(ha.InputError, match=r"inputs.frequency.*60.*set this input to 50"):
        ha.solve(day.replace(sensing | rating | {"inputs.frequency": 60}))
