import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hybridagg as ha
from hybridagg.results.rebinning import Boxes, extent, rebin
from hybridagg.scenario.snapshot import Snapshot


@given(st.integers(0, 1000), st.integers(1, 3), st.integers(1, 30), st.integers(1, 9))
def test_rebinning_keeps_every_unit(seed, dimension, size, bins):
    rng = np.random.default_rng(seed)
    width = rng.choice([0, 1e-14, 0.3, 5], (dimension, size))
    boxes = Boxes(rng.normal(70, 1, (dimension, size)), width, rng.random(size))
    grid = rebin(boxes, [np.linspace(*extent([boxes], a), bins + 1) for a in range(dimension)])
    assert grid.values.sum() * grid.bin_volume == pytest.approx(boxes.units.sum(), rel=1e-12)
    assert grid.values.min() >= 0


def test_two_overlapping_grids_leave_no_stripes(scenario):
    centres, widths = [], []
    for cells in (7, 150):
        middles = (np.arange(cells) + 0.5) / cells
        centres.append(np.reshape(np.meshgrid(9 * middles, 2 * middles), (2, -1)))
        widths.append(np.full((2, cells**2), [[9 / cells], [2 / cells]]))
    centre, width = np.hstack(centres), np.hstack(widths)
    snapshot = Snapshot(np.zeros(centre.shape[1], int), centre, width, width.prod(axis=0))
    density = ha.Density.of(scenario, 0, snapshot)
    assert density.grid("on", bins=11).values == pytest.approx(np.full((11, 11), 2))
    assert density.grid("on", "age", 5).values == pytest.approx([18] * 5)
    assert not density.grid("done").values.any()
    si = ha.Density.of(scenario, 0, snapshot, si=True)
    assert si.grid("on", "heat", 5).values == pytest.approx([36 / 5] * 5)


def test_a_box_is_shared_by_its_overlap():
    box = Boxes(np.array([[1.25], [0.5]]), np.array([[1.0], [0.0]]), np.array([8.0]))
    assert rebin(box, [np.arange(3.0), np.arange(3.0)]).values.tolist() == [[2, 0], [6, 0]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["of"], "no mode"), (["on", "hat"], "'heat'"), (["on", None, 10**6], "within the limits")],
)
def test_a_bad_grid_is_refused(solution, arguments, message):
    with pytest.raises(ha.InputError, match=message):
        solution.density(0).grid(*arguments)
