import math

import numpy as np
import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from hybridagg.errors import InputError
from hybridagg.load.calculus import derivative, jacobian, level
from hybridagg.load.expressions import parse_condition, parse_definition, parse_expression
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import symbol

NAMES = {name: symbol(name) for name in ("x", "y")}
X, Y = NAMES.values()
PYTHON = {**vars(math), "sign": np.sign}


def value(expression, x=0.0, y=0.0):
    return Kernel([expression])({"x": x, "y": y})[0]


def combine(parts):
    unary = st.sampled_from(["-", "abs", "sin", "cos", "tanh", "atan", "floor", "ceil", "sign"])
    binary = st.sampled_from(
        [
            "({} + {})",
            "({} - {})",
            "({} * {})",
            "({} / (1 + ({})**2))",
            "min({}, {})",
            "max({}, 0.5, {})",
            "({} if x > y else {})",
            "({} if not (0 < x <= 1 or y >= 1) else {})",
            "({} % (2 + sin({})))",
            "((2 + cos({}))**tanh({}))",
            "(sqrt(1 + ({})**2) * exp(-abs({})))",
            "(log(2 + sin({})) + tan(sin({})))",
            "(asin(sin({}) / 2) * acos(cos({}) / 2))",
            "(sinh(sin({})) + cosh(cos({})))",
            "atan2({}, 2 + cos({}))",
        ]
    )
    return st.builds("{}({})".format, unary, parts) | st.builds(str.format, binary, parts, parts)


texts = st.recursive(st.sampled_from(["x", "y", "x", "y", "2", "0.37"]), combine, max_leaves=6)
points = st.sampled_from([(0.7319, -1.2843), (-1.618, 0.4142), (1.3571, 2.2361), (0.2713, 0.1337)])


@settings(max_examples=200)
@given(texts, points)
def test_a_kernel_agrees_with_python(text, point):
    x, y = point
    expected = eval(text, {**PYTHON, "pow": pow, "x": x, "y": y})
    expression = parse_expression(text, NAMES)
    assert value(expression, x, y) == pytest.approx(expected, rel=1e-9, abs=1e-12)
    assert value(expression, np.full(3, x), y) == pytest.approx(expected, rel=1e-9, abs=1e-12)


@settings(max_examples=200)
@given(texts, points)
def test_derivatives_agree_with_finite_differences(text, point):
    expression, step = parse_expression(text, NAMES), 1e-6
    for slope, direction in zip(jacobian([expression], [X, Y])[0], np.eye(2), strict=True):
        low, mid, high = (value(expression, *(point + k * step * direction)) for k in (-1, 0, 1))
        assume(abs(high - 2 * mid + low) < 1e-9)  # Not at a step or a kink.
        assert value(slope, *point) == pytest.approx((high - low) / (2 * step), abs=1e-6, rel=1e-6)


def test_sympy_objects_are_bound_by_name_and_agree_with_evalf():
    x, y = sympy.Symbol("x", positive=True), sympy.Symbol("y")
    original = (
        sympy.Piecewise((x / 3, (x > y) & ~((y > 2) & (x > 2))), (sympy.exp(y), True))
        + sympy.Max(x, y) * sympy.pi
        + sympy.sqrt(2) * sympy.Abs(y) ** sympy.Rational(1, 3)
    )
    bound = parse_expression(original, NAMES)
    assert bound.free_symbols == {X, Y}
    for at in [(1.5, -0.5), (0.5, 2.5), (4, 3)]:
        expected = float(original.subs({x: at[0], y: at[1]}).evalf(30))
        assert value(bound, *at) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    "bad", [sympy.gamma(X), sympy.I * X, sympy.Symbol("z"), sympy.nan, sympy.Function("f")(X)]
)
def test_sympy_objects_that_no_kernel_can_evaluate_are_refused(bad):
    with pytest.raises(InputError):
        parse_expression(bad, NAMES)


def test_numbers_keep_every_bit_and_whole_quotients_are_whole():
    assert value(parse_expression("0.1 + 0.2", {})) == 0.1 + 0.2
    assert value(parse_expression("x * 1.2345678901234567", NAMES), 1.0) == 1.2345678901234567
    assert value(parse_expression("floor(x / 49)", NAMES), 49.0) == 1


def test_names_that_sympy_or_the_constants_use_are_ordinary():
    names = {name: symbol(name) for name in ("E", "I", "S", "gamma", "pi", "floor")}
    expression = parse_expression("E + I * S + gamma + pi + floor(floor)", names)
    values = {"E": 1, "I": 2, "S": 3, "gamma": 4, "pi": 5, "floor": 6.5}
    assert Kernel([expression])(values) == [22]


def test_a_condition_counts_as_one_or_zero_in_arithmetic():
    assert value(parse_expression("3 * (x > 1)", NAMES), np.array([0.0, 2.0])).tolist() == [0, 3]


def test_a_guard_can_move_to_infinity():
    guard = parse_condition("x <= y", NAMES)
    assert value(guard, 5.0, math.inf)
    assert value(level(guard, [X]), 5.0, math.inf) == math.inf
    assert value(parse_condition("y < inf", NAMES), y=math.inf) == np.False_


@pytest.mark.parametrize(
    "text",
    [
        "x**2 + y**2 <= 1",
        "0 < x < 1 or y > 1",
        "not (x > 0 and y > 0)",
        "x > 1 if y > 0 else x < -1",
        "x > 0 and y != 0.3",
    ],
)
def test_the_level_is_positive_exactly_inside_the_region(text):
    x, y = np.random.default_rng(1).uniform(-2, 2, (2, 200))
    expected = [eval(text, {"x": a, "y": b}) for a, b in zip(x, y, strict=True)]
    condition = parse_condition(text, NAMES)
    assert value(condition, x, y).tolist() == expected
    assert (value(level(condition, [X]), x, y) > 0).tolist() == expected


def test_the_normal_of_a_circle_points_inwards():
    inside = level(parse_condition("x**2 + y**2 <= 1", NAMES), [X, Y])
    assert [value(derivative(inside, s), 0.6, 0.8) for s in (X, Y)] == pytest.approx([-1.2, -1.6])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "Python code"),
        ("x.real", "Python code"),
        ("[x][0]", "Python code"),
        ("lambda: 1", "Python code"),
        ("(x := 1)", "Python code"),
        ("'x'", "Python code"),
        ("1j", "Python code"),
        ("True", "'True' is neither a comparison nor a number"),
        ("open(x)", "function 'open' is unknown"),
        ("x^2", r"x\*\*2"),
        ("x & y", "'and'"),
        ("xx + 1", "Did you mean 'x'"),
        ("1,5", "decimals with a point"),
        ("min(x)", "two or more"),
        ("exp(x, y)", "Give it 1"),
        ("x +", "cannot be read"),
        ("", "cannot be read"),
        ("x / (1 - 1)", "divides by zero"),
        ("x + sqrt(-1)", "no real value"),
        ("x > 1", "a number is needed"),
        ("1 if x else 0", "not an inequality"),
        ("9**9**9**9", "exponent"),
        ("((2 * x)**100)**100", "exponent"),
        ("(" * 10_000 + "1" + ")" * 10_000, "longer than"),
        ("(" * 900 + "1" + ")" * 900, "nested"),
        ("-" * 1900 + "x", "nested"),
        ("x" + " % y" * 400, "parts"),
        ("9" * 400, "too large"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_text_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_expression(text, NAMES)


TOKENS = "x y z 0 1 2.5 1e308 inf pi + - * / ** % // ( ) , < >= == if else and or not min( log("


@settings(max_examples=400)
@given(st.text() | st.lists(st.sampled_from(TOKENS.split()), max_size=7).map(" ".join))
def test_any_text_gives_something_a_kernel_evaluates_or_our_error(text):
    try:
        result = parse_definition(text, NAMES)
    except InputError as error:
        assert error.cause and error.fix
    else:
        assert np.shape(value(result, 1.0, 2.0)) == ()
