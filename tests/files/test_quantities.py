import math
import subprocess
import sys
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hybridagg.errors import InputError
from hybridagg.files.quantities import (
    check_unit,
    convert,
    is_quantity,
    si_unit,
    to_hours,
    to_number,
)

BTU_PER_HOUR = 0.29307107  # W
FOOT = 0.3048  # m


@pytest.mark.parametrize(
    ("value", "unit", "expected"),
    [
        (75, "degF", 75),
        ("75", "degF", 75),
        ("23 degC", "degF", 73.4),
        ("−40 °C", "degF", -40),
        ("212 deg F", "degC", 100),
        ("50F", "C", 10),
        ("300 K", "degC", 26.85),
        ("2 degC", "delta_degF", 3.6),
        ("2 K", "delta_degF", 3.6),
        ("9 delta_degF", "K", 5),
        ("1 C/min", "degF/h", 108),
        ("180 m^2", "ft^2", 180 / FOOT**2),
        ("180 m²", "sqft", 180 / FOOT**2),
        ("1000 sq ft", "M2", 1000 * FOOT**2),
        ("1 Btu/(h*degF)", "W/K", 1.8 * BTU_PER_HOUR),
        ("1 BTU/hr-F", "W/C", 1.8 * BTU_PER_HOUR),
        ("1 h*ft^2*degF/Btu", "m2 K/W", FOOT**2 / 1.8 / BTU_PER_HOUR),
        ("5 W/m2K", "W m-2 K-1", 5),
        ("3 tons", "Btu/h", 36000),
        ("2 MMBtu", "kBtu", 2000),
        ("1 mmbtu/h", "W", 1e6 * BTU_PER_HOUR),
        ("60 rpm", "Hz", 1),
        ("60 rpm", "1/min", 60),
        ("60 rpm", "rad/s", 2 * math.pi),
        ("1 Hz", "rad/s", 2 * math.pi),
        ("180 deg", "rad", math.pi),
        ("40 $/MWh", "USD/kWh", 0.04),
        ("40 EUR/MWh", "€/kWh", 0.04),
        ("25 ct/kWh", "EUR/MWh", 250),
        ("25 p/kWh", "£/kWh", 0.25),
        ("45 %RH", "fraction", 0.45),
        ("2 kwh", "MJ", 7.2),
        ("1 gpm", "L/h", 60 * 3.785411784),
        ("45 %", "fraction", 0.45),
        ("45%", None, 0.45),
        ("2 per min", "1/h", 120),
        ("3 cycles/h", "1/h", 3),
        ("0.2 USD/kWh", "USD/MWh", 200),
        ("4 widgets", "widgets", 4),
        ("inf", "h", math.inf),
        ("-inf min", "h", -math.inf),
    ],
)
def test_values_arrive_in_the_declared_unit(value, unit, expected):
    assert to_number(value, unit) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("value", "unit", "words"),
    [
        (True, "h", "not a number"),
        (math.nan, "h", "not a number"),
        ("nan", "h", "not a number"),
        (10**400, "h", "too large"),
        ("1e999", "h", "too large"),
        ("1,5 h", "h", "decimal point"),
        ("2 delta_degC", "degF", "difference"),
        ("5 kW", "kWh", "cannot be converted"),
        ("5 C", "A*s", "cannot be converted"),
        ("5 min", None, "no unit is declared"),
        ("5 USD", "EUR", "not known"),
        ("36 MBtu/h", "kW", "more than one meaning"),
        ("30 dBm", "W", "not known"),
        ("1 m**9**9**9", "m", "not a unit"),
        ("1 ((m^9)^9)^9", "m", "not a unit"),
        ("1 " + "(" * 10_000, "m", "not a number"),
        ("1 " + "(" * 100, "m", "longer than"),
    ],
)
def test_refusals_name_their_cause(value, unit, words):
    with pytest.raises(InputError, match=words):
        to_number(value, unit)


@pytest.mark.parametrize(
    ("value", "hours"),
    [
        (0, 0),
        ("90 min", 1.5),
        ("2 Days", 48),
        ("1 h 30 min", 1.5),
        ("1h30m", 1.5),
        ("-1 h 30 min", -1.5),
        ("18:30", 18.5),
        ("12:15 AM", 0.25),
        ("28:00:36", 28.01),
    ],
)
def test_times(value, hours):
    assert to_hours(value) == pytest.approx(hours, rel=1e-15)


def test_a_bare_time_needs_a_unit():
    assert to_hours(30, hours_per_unit=1 / 60) == 0.5
    for value in (30, "30", "5 m", "1:75", "30 min 1 h"):
        with pytest.raises(InputError):
            to_hours(value)


def test_quantities_are_told_from_expressions():
    assert all(map(is_quantity, ["23 degC", "5min", "45 %", "0.5 1/h", "1e3 W", "18:30"]))
    assert not any(map(is_quantity, ["2", "1e3", "2 * x", "2/h", "1 if a else 2", "x", "inf", 3]))


@pytest.mark.parametrize(
    ("unit", "metric"),
    [
        ("degF", "degC"),
        ("delta_degF", "delta_degC"),
        ("ft^2", "m^2"),
        ("gal/min", "L/min"),
        ("Btu/(h*degF)", "W/K"),
        ("h*ft^2*degF/Btu", "m^2*K/W"),
        ("kWh", "kWh"),
        ("USD/MWh", "USD/MWh"),
    ],
)
def test_metric_counterparts(unit, metric):
    check_unit(unit)
    assert si_unit(unit) == metric
    assert convert(convert([1, 7], unit, metric), metric, unit) == pytest.approx([1, 7])


def test_times_and_temperatures_do_not_load_pint():
    script = (
        "import sys; from hybridagg.files.quantities import check_unit, to_hours, to_number;"
        "to_hours('5 min'); to_number('3 C', 'degF'); to_number('1 kw', 'kW'); check_unit('m^2');"
        "sys.exit('pint' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


PIECES = [
    "1",
    "9",
    "0",
    ".5",
    "e",
    "-",
    "^",
    "**",
    "*",
    "/",
    "(",
    ")",
    ":",
    "h",
    "min",
    "m2",
    "degC",
    "F",
    "delta_",
    "%",
    "inf",
    "nan",
    "pi",
    "dB",
    "_",
    "²",
    "°",
    "Ym",
    "am",
]


@settings(max_examples=400)
@given(
    st.text() | st.lists(st.sampled_from([*PIECES, " "])).map(lambda parts: "2 " + "".join(parts)),
    st.sampled_from(["h", "degF", "delta_degC", "m^2", None]),
)
def test_any_text_gives_a_number_or_our_error(text, unit):
    is_quantity(text)
    for read in (lambda: to_number(text, unit), lambda: to_hours(text)):
        with suppress(InputError):
            assert not math.isnan(read())
    with suppress(InputError):
        assert isinstance(si_unit(text[2:]), str)


@pytest.mark.parametrize("unit", ["MBtu", "MBtus", "mBTU", "Mbtu", "mbtus", "MBTUs"])
def test_every_spelling_of_mbtu_is_refused(unit):
    with pytest.raises(InputError, match="more than one meaning"):
        convert(1, f"{unit}/h", "kW")


@pytest.mark.parametrize("unit", ["€/MWh", "CAD/MWh", "p/kWh"])
def test_one_currency_is_not_another(unit):
    with pytest.raises(InputError):
        convert(1, unit, "USD/MWh")
