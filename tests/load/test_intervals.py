"""Interval arithmetic against values that are tried within the intervals."""

import numpy as np
import pytest

from hybridagg.load.calculus import derivative
from hybridagg.load.expressions import parse_expression
from hybridagg.load.intervals import enclose
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import symbol

FUNCTIONS = "abs sign sqrt exp log floor ceil sin cos tan asin acos atan sinh cosh tanh"
OTHERS = [
    *("x**2", "x**3", "x**-1", "x**-2", "(-x)**-1", "x**1.5", "0.5**x", "x**x", "x / (x - 1)"),
    *("x % 0.7", "min(x, 1 - x, x**2)", "max(sin(x), x)", "atan2(x, x - 1)", "atan2(1 - x, x)"),
    *("x if 0 < x <= 1 or not (x > -2 and x < 3) else -x", "(floor(x) == 1) + (ceil(x) != 0)"),
]


@pytest.mark.parametrize("text", [*(f"{name}(x)" for name in FUNCTIONS.split()), *OTHERS])
def test_no_value_or_slope_is_outside_its_limits(text):
    rng, x = np.random.default_rng(0), symbol("x")
    low = rng.integers(-40, 40, 500) / 10
    high = low + rng.choice([0.01, 0.3, 1, 8], 500)
    expressions = [value := parse_expression(text, {"x": x}), derivative(value, x)]
    tried = Kernel(expressions)({"x": np.linspace(low, high, 51)[1:-1]})
    for values, (least, most) in zip(tried, enclose(expressions, {x: (low, high)}), strict=True):
        is_outside = (values < least - 1e-9) | (values > most + 1e-9)
        assert not (is_outside & np.isfinite(tried[0]) & np.isfinite(values)).any()
