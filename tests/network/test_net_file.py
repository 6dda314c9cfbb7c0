import copy
import json
import sys
from pathlib import Path

import pytest

import hybridagg as ha
from hybridagg.network.net_file import read_net_file

OBJECT = {"_module": "planted", "_class": "Thing", "_object": "{}"}


@pytest.fixture
def edited(ring, folder, monkeypatch):
    """Writes the ring with a change to its entries, beside a module that must not be imported."""
    Path("planted.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(folder)

    def write(change):
        document = json.loads(ring[1])
        change(document["_object"])
        Path("net.json").write_text(json.dumps(document))

    yield write
    assert sys.modules.pop("planted", None) is None


def with_first_row(entries, table, **values):
    cells = json.loads(entries[table]["_object"])
    row = dict(zip(cells["columns"], (cells["data"] or [[None] * 99])[0], strict=False)) | values
    cells["data"][:1], cells["index"] = [list(row.values())], cells["index"] or [0]
    entries[table]["_object"] = json.dumps(cells)


@pytest.mark.parametrize(
    "change",
    [
        lambda entries: entries.update(name=OBJECT),
        lambda entries: entries["std_types"]["line"].update(mine=[OBJECT]),
        lambda entries: with_first_row(entries, "bus", name=OBJECT),
    ],
)
def test_a_file_that_names_a_module_is_refused(edited, change):
    edited(change)
    with pytest.raises(ha.InputError, match=r"net\.json.*planted\.Thing"):
        ha.solve("day.toml")


def test_controllers_are_not_built_and_the_user_is_told(edited):
    row = {"object": OBJECT, "in_service": True, "initial_run": True}
    edited(lambda entries: with_first_row(entries, "controller", **row))
    with pytest.warns(ha.ResultWarning, match="controllers are not run"):
        ha.solve("day.toml")


def test_a_table_is_not_fetched_from_another_file(edited, folder):
    def elsewhere(entries):
        Path("buses.json").write_text(entries["bus"]["_object"])
        entries["bus"]["_object"] = str(folder / "buses.json")

    edited(elsewhere)
    with pytest.raises(ha.InputError, match="cannot be read as a pandapower network"):
        ha.solve("day.toml")


@pytest.mark.parametrize("text", ["", "[1]", '{"bus": []}', "[" * 100_000], ids=len)
def test_other_files_are_refused(pp, text):
    Path("net.json").write_text(text)
    with pytest.raises(ha.InputError, match=r"net\.json"):
        ha.solve("day.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_tables_are_those_that_were_saved(pp, ring, encoding):
    Path("net.json").write_text(ring[1], encoding, newline="\r\n")
    net, theirs = read_net_file(Path("net.json"), pp), pp.from_json_string(ring[1], convert=True)
    for table in ("bus", "line", "trafo", "load", "sgen", "ext_grid", "gen"):
        assert net[table].equals(theirs[table]), table
    assert (net.f_hz, net.std_types) == (50, ring[0].std_types)


def test_what_studies_leave_in_a_network_is_passed_over(pp, ring, edited):
    from pandapower import control, timeseries

    net = copy.deepcopy(ring[0])
    timeseries.OutputWriter(net, [0, 1])
    control.Characteristic(net, [0, 1], [0, 1])
    net["profiles"] = {"load": net.load.copy(), "shape": net.load.p_mw}
    pp.to_json(net, "net.json")
    read = read_net_file(Path("net.json"), pp)
    for own in (net, read):
        pp.runpp(own, numba=False)
    assert read.res_bus.to_numpy() == pytest.approx(net.res_bus.to_numpy())
    edited(lambda entries: entries.update(mine=OBJECT))
    assert "mine" not in read_net_file(Path("net.json"), pp)


def test_curves_that_the_power_flow_needs_are_not_passed_over(edited):
    def curved(entries):
        entries["q_capability_characteristic"] = OBJECT
        with_first_row(entries, "sgen", reactive_capability_curve=True)

    edited(curved)
    with pytest.raises(ha.InputError, match=r"net\.json.*sgen.*reactive_capability_curve"):
        ha.solve("day.toml")


@pytest.mark.parametrize(
    ("column", "value"),
    [("in_service", "false"), ("in_service", None), ("bus", 25.7), ("p_mw", "1,5")],
)
def test_a_cell_of_the_wrong_kind_is_named(edited, column, value):
    edited(lambda entries: with_first_row(entries, "load", **{column: value}))
    with pytest.raises(ha.InputError, match=rf"load\.{column}.*index 0 holds {json.dumps(value)}"):
        ha.solve("day.toml")


@pytest.mark.parametrize(
    ("name", "value"), [("f_hz", "50"), ("f_hz", None), ("f_hz", float("nan")), ("sn_mva", 0)]
)
def test_the_frequency_and_the_base_power_must_be_numbers(edited, name, value):
    edited(lambda entries: entries.update({name: value}))
    with pytest.raises(ha.InputError, match=f"{name} is {value!r}"):
        ha.solve("day.toml")


def test_a_slip_in_the_json_is_located(pp):
    Path("net.json").write_text('{\n"a": 1,\nb}')
    with pytest.raises(ha.InputError, match=r"net\.json.*line 3.*not JSON"):
        ha.solve("day.toml")


def test_a_file_of_pandapower_2_with_a_controller_runs(day, edited):
    def age(entries):
        entries.update(version="2.10.0", format_version="2.10.0")
        with_first_row(entries, "controller", object=OBJECT, in_service=True, order=0, level=0)
        with_first_row(entries, "controller", initial_run=False)

    expected = ha.solve(day)["min_voltage_pu"]
    edited(age)
    with pytest.warns(ha.ResultWarning, match="controllers are not run"):
        assert ha.solve(day)["min_voltage_pu"] == pytest.approx(expected)
