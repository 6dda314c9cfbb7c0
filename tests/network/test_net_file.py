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
    edited(lambda entries: with_first_row(entries, "controller", object=OBJECT, in_service=True))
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
