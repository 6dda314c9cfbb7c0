"""The result of a run on a network."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hybridagg.arrays import Floats
from hybridagg.errors import InputError
from hybridagg.network.elements import Element
from hybridagg.network.study import Layout
from hybridagg.results.density import Density
from hybridagg.results.portfolio import PortfolioSolution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNCONTROLLED = "uncontrolled_"
_UNITS = {"_voltage_pu": "pu", "_loading_percent": "%", "frequency_hz": "Hz"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NetworkSolution(PortfolioSolution):
    """The solution of the scenario's own population, with the columns of the network added.

    `populations` has the solution of each other population.
    """

    layout: Layout
    extremes: Mapping[str, float]
    """By column: the peak of each loading and the bounds of the voltage, also between the rows."""
    frequencies: Mapping[str, Floats]
    """What `frequency` gives, by the prefix of the run's columns."""

    @property
    def prefixes(self) -> tuple[str, ...]:
        """Those of the columns of each run: with the response, and without if there is one."""
        return ("", UNCONTROLLED) if UNCONTROLLED + "losses_kw" in self.table else ("",)

    def frequency(self, *, uncontrolled: bool = False) -> Floats:
        """Hours and Hz, at times that are close enough to show a swing between the rows."""
        if not self.frequencies:
            raise InputError("The frequency was not followed", "Add a table [network.frequency]")
        if uncontrolled and UNCONTROLLED not in self.frequencies:
            raise InputError("There is no run without the response", "Leave `uncontrolled` out")
        return self.frequencies[UNCONTROLLED if uncontrolled else ""]

    def busiest(self, count: int) -> list[Element]:
        """The branches that `watch` names, or else the `count` most loaded in either run."""

        def peak(branch: Element) -> float:
            return max(self.extremes[f"{p}{branch.stem}_loading_percent"] for p in self.prefixes)

        return self.layout.watched or sorted(self.layout.branches, key=peak, reverse=True)[:count]

    def unit(self, column: str) -> str | None:
        ours = (unit for ending, unit in _UNITS.items() if column.endswith(ending))
        return super().unit(column) or next(ours, None)

    def _densities(self, times: Sequence[float]) -> Iterator[Density]:
        if self.restart is None:
            cause = "A population that senses the network keeps no density"
            raise InputError(cause, "Give it the frequency or the voltage in [inputs] instead")
        return super()._densities(times)

    def plot(self, columns: str | Iterable[str] | None = None, *, inputs: bool = True) -> Figure:
        """The given columns; or else powers, loadings, voltage, losses and frequency."""
        if columns is not None:
            return super().plot(columns, inputs=inputs)
        from hybridagg.network.plot import plot_network

        return plot_network(self)
