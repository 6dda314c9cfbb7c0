"""The units of a result's columns, and the words that name them."""

from collections.abc import Container

from hybridagg.files.quantities import si_unit
from hybridagg.load.system import Load

CELL_SIZE = "cell_size_"
"""Begins the name of a column that holds the size of the cells along a state."""
SCATTER_SUFFIX = "_sd"
# An output declares no unit, but its name usually ends in one.
_ENDINGS = {unit.lower(): unit for unit in ("W", "kW", "MW", "Wh", "kWh", "MWh", "kVA", "kvar")}


def declared_unit(load: Load, name: str) -> str | None:
    """The unit of a column, a state or an input, where it is known."""
    if name not in load.outputs:
        units = {item.name: item.unit for item in load.inputs}
        for state in load.states:
            units[state.name] = units[f"mean_{state.name}"] = state.unit
        if name in units:
            return units[name]
    return unit_in_name(name.removesuffix(SCATTER_SUFFIX))


def shown_unit(unit: str | None, si: bool) -> str | None:
    return si_unit(unit) if si and unit else unit


def words(name: str) -> str:
    """A name as it is spoken: "model power" for model_power_kw."""
    return (name.rpartition("_")[0] if unit_in_name(name) else name).replace("_", " ")


def label(text: str, unit: str | None) -> str:
    return f"{text} ({sign(unit)})" if unit else text


def sign(unit: str) -> str:
    return unit.replace("delta_deg", "°").replace("degC", "°C").replace("degF", "°F")


def unit_in_name(name: str) -> str | None:
    stem, _, ending = name.rpartition("_")
    return _ENDINGS.get(ending.lower()) if stem and not stem.endswith("_per") else None


def column_ending(output: str) -> str:
    """Columns that are in the output's unit end as it does, such as in "_kw"."""
    return "_" + output.rpartition("_")[2] if unit_in_name(output) else ""


def metered_column(output: str, columns: Container[str]) -> str:
    """That of an output's means, where a controller makes it jump at the rows; or else its own."""
    metered = "metered" + column_ending(output)
    return metered if metered in columns and f"model_{output}" in columns else output
