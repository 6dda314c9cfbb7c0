import errno
from pathlib import Path

import numpy as np
import pytest

import hybridagg as ha
from hybridagg.studies.sweeping import checkpoint

ROOMS = {"inputs.room": [50, 60, 70]}


@pytest.fixture
def run(here):
    def sweep(vary=ROOMS, **options):
        here.runs = 0
        return ha.sweep("day.toml", vary, executor=here, checkpoint="saved", **options)

    return sweep


def test_an_interrupted_sweep_resumes(run, here):
    def interrupt():
        if here.runs == 2:
            raise KeyboardInterrupt

    here.before = interrupt
    with pytest.raises(KeyboardInterrupt):
        run()
    here.before = lambda: None
    result = run()
    assert [item.resumed for item in result.runs] == [True, True, False]
    assert here.runs == 1
    assert result.to_pandas().equals(ha.sweep("day.toml", ROOMS, executor=here).to_pandas())


@pytest.mark.parametrize(
    ("file", "old", "new", "peak"),
    [
        ("../data/units.csv", "2", "4", 250),
        ("tank.load.toml", "size * (", "2 * size * (", 300),
        ("day.toml", "100", "110", 180),
    ],
)
def test_a_changed_input_is_never_served_stale(file, old, new, peak, run):
    assert run()["power_kw"][0] == pytest.approx(150)
    Path(file).write_text(Path(file).read_text().replace(old, new))
    assert run()["power_kw"][0] == pytest.approx(peak)


def test_options_and_arrays_are_part_of_the_key_and_places_are_not(run, here, folder, monkeypatch):
    sizes = np.ones(2000)  # So long that its text would leave out the middle.
    for middle, runs in ((1, 1), (1, 0), (2, 1)):
        sizes[1000] = middle
        run({"population.file": [{"size": sizes}]})
        assert here.runs == runs
    run()
    for options in ({"seed": 1}, {"copies": 2}, {"si": True}):
        run(**options)
        assert here.runs == 3
    monkeypatch.chdir(Path.cwd().rename(folder / "moved"))
    run({"inputs.room": [70, 80, 50]})
    assert here.runs == 1


def test_a_damaged_record_is_run_again_or_is_intact(run, here):
    first = run({})
    (record,) = Path("saved").iterdir()
    whole = record.read_bytes()
    for place in range(0, len(whole), 3):
        flipped = whole[:place] + bytes([whole[place] ^ 0x0C]) + whole[place + 1 :]
        for damaged in (flipped, whole[:place]):
            record.write_bytes(damaged)
            if saved := checkpoint.restore(Path("saved"), record.stem):
                assert all(np.array_equal(saved.table[name], first[name]) for name in saved.table)
                assert saved.integrals == first.runs[0].integrals
    assert run({}).to_pandas().equals(first.to_pandas())
    assert here.runs == 1


def test_a_record_in_another_format_is_run_again(run, here, monkeypatch):
    run()
    monkeypatch.setattr(checkpoint, "FORMAT", checkpoint.FORMAT + 1)
    run()
    assert here.runs == 3


def test_a_resumed_run_still_warns(run, here):
    for runs in (1, 0):
        with pytest.warns(ha.ResultWarning, match="size"):
            run({"population.parameters.size": [5000]})
        assert here.runs == runs


def test_a_full_disk_does_not_cost_the_results(run, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savez", full)
    with pytest.warns(ha.ResultWarning, match="No space left"):
        assert len(run()["power_kw"]) == 9
    assert not list(Path("saved").iterdir())
