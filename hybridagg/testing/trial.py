"""A scheme on an example, and the properties that read nothing but its rows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hybridagg.files.wording import time_text
from hybridagg.scenario.scenario import Scenario
from hybridagg.testing.example import FACTOR, ROUNDING, Example, Table
from hybridagg.testing.outcomes import NotJudged, demand


@dataclass(eq=False)
class Trial(ABC):
    """Each property is a method, which raises `Violation` or `NotJudged`, or else has held."""

    example: Example
    scheme: Any

    @property
    @abstractmethod
    def table(self) -> Table: ...

    @abstractmethod
    def run_with_rows_of(self, scenario: Scenario) -> Table:
        """The same run, with another output step."""

    def conservation(self, slack: float = 0.0) -> None:
        found, expected = self.example.units(self.table).sum(axis=0), self.example.expected_units
        wrong = ~(np.abs(found - expected) <= ROUNDING * expected.max() + slack)
        row = wrong.argmax()
        message = f"there are {found[row]:.10g} units, and not {expected[row]:.10g}"
        demand(not wrong.any(), f"{self.at(row)} {message}")

    def linearity(self) -> None:
        self._same_as(self.example.scaled, FACTOR, f"{FACTOR} times the units")

    def unseen_inputs(self) -> None:
        raise NotJudged  # Only a scheme with matrices has a model.

    def row_order(self) -> None:
        self._same_as(self.example.rearranged, 1, "The rows in the opposite order")

    def _same_as(self, other: Example | None, factor: float, what: str) -> None:
        if other is None:
            raise NotJudged
        table = type(self)(other, self.scheme).table
        for name in self.example.scenario.load.columns:
            expected = self.table[name] * (1 if name.startswith("mean_") else factor)
            off = np.nan_to_num(np.abs(table[name] - expected))
            size, row = np.nan_to_num(np.abs(expected)).max(), off.argmax()
            message = f"{name} = {table[name][row]:.8g} {self.at(row).lower()}"
            demand(
                off[row] <= 1e-6 * size + 1e-12, f"{what} give {message}, not {expected[row]:.8g}"
            )

    def same_with_more_rows(self, count: int, tolerance: float, rows: int | None = None) -> None:
        """With `count` rows for each one, the first `rows` of the old ones stay as they were."""
        scenario = self.example.scenario
        finer = self.run_with_rows_of(replace(scenario, output_step=scenario.output_step / count))
        common = {name: column[::count] for name, column in finer.items()}
        off = self.example.differences(common, self.table)[:rows]
        message = f"the result is {off.max():.2%} off if there are {count} times as many rows"
        demand(off.max() <= tolerance, f"{self.at(off.argmax())} {message}")

    def at(self, row: Any) -> str:
        scenario = self.example.scenario
        return f"At {time_text(scenario.times[row], scenario.start_time)}"
