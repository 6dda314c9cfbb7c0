import pickle

import numpy as np
import pytest
from scipy import stats

from hybridagg.errors import InputError
from hybridagg.load.distributions import parse_distribution

SHARES = (np.arange(1000) + 0.5) / 1000


@pytest.mark.parametrize(
    ("table", "truth"),
    [
        ({"uniform": [2, 5]}, stats.uniform(2, 3)),
        ({"uniform": [2, 5], "within": [3, np.inf]}, stats.uniform(3, 2)),
        ({"normal": [10, 2]}, stats.norm(10, 2)),
        ({"normal": [10, 2], "within": [9, 14]}, stats.truncnorm(-0.5, 2, 10, 2)),
        ({"normal": [0, 1], "within": [12, 13]}, stats.truncnorm(12, 13)),
        ({"normal": [0, 1], "within": [-13, -12]}, stats.truncnorm(-13, -12)),
        ({"lognormal": [3, 0.5]}, stats.lognorm(0.5, scale=3)),
        ({"normal": ["20 degC", "1 degC"]}, stats.norm(68, 1.8)),
        (
            {"choice": [{"uniform": [0, 1]}, {"uniform": [1, 4]}], "weights": [1, 3]},
            stats.uniform(0, 4),
        ),
    ],
)
def test_quantiles_agree_with_scipy(table, truth):
    distribution = pickle.loads(pickle.dumps(parse_distribution(table, "degF")))
    assert distribution.quantile(SHARES) == pytest.approx(truth.ppf(SHARES), rel=1e-9)
    assert np.isfinite(distribution.quantile(np.array([0.0, 1.0]))).all()


def test_a_truncated_lognormal_is_its_upper_half():
    upper = parse_distribution({"lognormal": [3, 0.5], "within": [3, np.inf]}, None)
    assert upper.quantile(SHARES) == pytest.approx(
        stats.lognorm(0.5, scale=3).ppf((1 + SHARES) / 2)
    )


def test_truncating_a_choice_weighs_each_item_by_what_is_left_of_it():
    table = {"choice": [1, 9, {"uniform": [2, 6]}], "weights": [1, 5, 6], "within": [0, 4]}
    values = parse_distribution(table, None).quantile(SHARES.reshape(10, 100))
    assert values.shape == (10, 100)
    assert np.mean(values == 1) == 0.25
    assert values[values != 1].mean() == pytest.approx(3)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"unifrom": [0, 1]}, "Did you mean 'uniform'"),
        ({}, "exactly one"),
        ({"uniform": [0, 1], "normal": [0, 1]}, "exactly one"),
        ({"uniform": [2, 1]}, "out of order"),
        ({"uniform": [0, np.inf]}, "finite"),
        ({"uniform": 3}, "two values"),
        ({"normal": [0, -1]}, "negative"),
        ({"lognormal": [0, 1]}, "positive"),
        ({"normal": [0, 1], "within": [100, 101]}, "Widen"),
        ({"normal": [0, 1], "weights": [1]}, "Only a choice"),
        ({"choice": []}, "list of values"),
        ({"choice": [1, 2], "weights": [1]}, "one weight"),
        ({"choice": [1, 2], "weights": [0, 0]}, "all zero"),
    ],
)
def test_a_bad_distribution_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        parse_distribution(table, None)
