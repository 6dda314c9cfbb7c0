"""AC power flows on one network, as its loads and generators change."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hybridagg.arrays import Floats
from hybridagg.errors import InputError, warn
from hybridagg.files.wording import counted, time_text
from hybridagg.network.elements import BRANCHES, Element
from hybridagg.network.sources import pandapower
from hybridagg.network.study import KW_PER_MW, Study
from hybridagg.scenario.keys import where

_OPTIONS = (
    *("calculate_voltage_angles", "enforce_q_lims", "max_iteration", "tolerance_mva"),
    *("trafo_loading", "trafo_model", "trafo3w_losses", "switch_rx_ratio", "delta_q"),
    "consider_line_temperature",
)
_REFUSED_OPTIONS = ("distributed_slack", "enforce_p_lims", "tdpf")
"""They would change the result, and are not followed."""
_MOST_ZIP_ROUNDS = 100
_ZIP_TOLERANCE = 1e-8
"""Of each load's power, as a share of its nominal power."""
_NOT_RECYCLED = ("dcline", "ssc", "svc", "tcsc", "vsc", "xward")
_RECYCLE = {"bus_pq": True, "gen": True, "trafo": False}
_LOSSY = (*BRANCHES, "impedance", "dcline", "line_dc", "tcsc")
_SENDING_END = {"line": "p_from_mw", "trafo": "p_hv_mw", "trafo3w": "p_hv_mw"}


class PowerFlow:
    """A copy of the study's network, with one more load on each bus that has a population."""

    def __init__(self, study: Study) -> None:
        self._study, self._section = study, study.scenario.document.section("network")
        net = self._net = copy.deepcopy(study.net)
        given, net.user_pf_options = net.user_pf_options, {}
        self._zip_shares = _zip_shares(net) * bool(given.pop("voltage_depend_loads", True))
        self._zip_factors = np.ones((2, len(net.load)))
        self._options = self._checked(given)
        self._own = net.load[["p_mw", "q_mvar"]].to_numpy(float).T
        self._own_drawn = (net.load.p_mw * net.load.scaling * net.load.in_service).to_numpy(float)
        self._own_places = net.bus.index.get_indexer(net.load.bus)
        self._places = net.bus.index.get_indexer([bus.index for bus in study.buses])
        pandapower().create_loads(net, [bus.index for bus in study.buses], p_mw=0.0)
        for generator in study.generators:
            element = generator.element
            if element.table == "sgen":
                row = net.sgen.loc[element.index]
                self._set(element, "q_mvar", row.q_mvar * row.scaling)
            if generator.schedule is not None:  # The schedule includes it.
                self._set(element, "scaling", 1.0)
        # Reusing the admittance matrix halves the time, but only for what leaves no trace in it.
        self._may_recycle = not (
            self._options.get("enforce_q_lims") or any(len(net.get(t, ())) for t in _NOT_RECYCLED)
        )
        self._warm, self._dead = False, set[Element]()

    def _checked(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Those of the network's options that go to pandapower."""
        for name in filter(given.get, _REFUSED_OPTIONS):
            cause = f"the network sets the power flow option '{name}', which is not supported"
            raise self._section.error("file", cause, "Remove it from the net's user_pf_options")
        if unused := sorted(given.keys() - {*_OPTIONS, *_REFUSED_OPTIONS}):
            warn(f"{where(self._section)}these power flow options are not used: {unused}.")
        return {k: v for k, v in given.items() if k in _OPTIONS} | {"voltage_depend_loads": False}

    def _set(self, element: Element, column: str, value: Any) -> None:
        self._net[element.table].at[element.index, column] = value

    def trip(self, element: Element) -> None:
        self._set(element, "in_service", False)
        self._warm = False

    def solve(
        self, time: float, drawn: Floats, scaling: float, outputs: Mapping[Element, float]
    ) -> None:
        """`drawn` is the populations' MW and Mvar, of shape (2, buses)."""
        for element, power in outputs.items():
            self._set(element, "p_mw", power)
        if not self._settles(scaling * self._own, drawn):
            raise self._section.error(
                "",
                f"the power flow does not converge at {self._when(time)}, where the populations "
                f"draw {drawn[0].sum():.4g} MW and the network's own loads "
                f"{scaling * self._own[0].sum():.4g} MW",
                "The network probably cannot carry that: use fewer units, more buses, or a lower "
                "load_scaling",
            )
        if not self._warm:
            self._check_supply(time)
        self._warm = True

    def _settles(self, own: Floats, drawn: Floats) -> bool:
        """Repeat the flow until each of the network's own loads draws what its voltage asks for.

        pandapower's own ZIP model applies the unweighted mean of a bus's shares to all its power.
        """
        net, (impedance, current) = self._net, self._zip_shares
        for round_ in range(_MOST_ZIP_ROUNDS):
            net.load["p_mw"], net.load["q_mvar"] = np.hstack([own * self._zip_factors, drawn])
            may_recycle = self._may_recycle and (self._warm or round_ > 0)
            if not ((may_recycle and self._converges(recycle=_RECYCLE)) or self._converges()):
                break
            voltages = np.nan_to_num(net.res_bus.vm_pu.to_numpy()[self._own_places], nan=1.0)
            factors = 1 + impedance * (voltages**2 - 1) + current * (voltages - 1)
            if np.allclose(factors, self._zip_factors, rtol=0, atol=_ZIP_TOLERANCE):
                return True
            self._zip_factors = factors
        return False

    def _when(self, time: float) -> str:
        return time_text(time, self._study.scenario.start_time)

    def _check_supply(self, time: float) -> None:
        voltages = self._net.res_bus.vm_pu
        dead = [bus for bus in self._study.elements.of("bus") if np.isnan(voltages[bus.index])]
        if needed := [bus for bus in dead if bus in self._study.buses]:
            cause = f"'{needed[0].label}' is cut off from supply at {self._when(time)}"
            raise self._section.error("", cause, "Connect it, or put its units on another bus")
        if time and (new := [bus for bus in dead if bus not in self._dead]):
            more = f" and {counted(len(new) - 1, 'more bus', 'more buses')}" * (len(new) > 1)
            warn(
                f"{where(self._section)}the trip at {self._when(time)} cuts off "
                f"'{new[0].label}'{more}. The loads and generators there are lost."
            )
        self._dead = set(dead)

    def _converges(self, **options: Any) -> bool:
        library = pandapower()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # An iteration that diverges overflows on its way.
                # Compiling with numba takes longer than hundreds of power flows.
                library.runpp(self._net, numba=False, **self._options, **options)
        except library.LoadflowNotConverged:
            return False
        except Exception as error:  # A network with faulty tables can fail anywhere.
            cause = f"pandapower cannot solve the network ({type(error).__name__}: {error})"
            fix = "Repair it until pandapower.runpp solves it"
            raise InputError(cause[:300], fix, self._section.file, "network") from None
        return True

    @property
    def voltages(self) -> Floats:
        """Per unit, at the buses that carry a population."""
        return np.asarray(self._net.res_bus.vm_pu.to_numpy()[self._places])

    @property
    def own_load(self) -> float:
        """What the network's own loads would draw with a scaling of 1, if they are supplied."""
        supplied = np.isfinite(self._net.res_bus.vm_pu.to_numpy()[self._own_places])
        return float(self._own_drawn @ supplied)

    def output(self, generator: Element) -> float:
        power = self._net[f"res_{generator.table}"].at[generator.index, "p_mw"]
        return float(np.nan_to_num(power))

    def is_cut_off(self, generator: Element) -> bool:
        bus = self._net[generator.table].at[generator.index, "bus"]
        return bool(np.isnan(self._net.res_bus.at[bus, "vm_pu"]))

    def read(self) -> dict[str, float]:
        """The result's columns for the last power flow."""
        net, elements = self._net, self._study.elements
        voltages = self._each(elements.of("bus"), "vm_pu", "voltage_pu")
        row = {
            "min_voltage_pu": float(np.nanmin(list(voltages.values()))),
            "max_voltage_pu": float(np.nanmax(list(voltages.values()))),
        }
        for kind, tables in (("line", BRANCHES[:1]), ("transformer", BRANCHES[1:])):
            if branches := elements.of(*tables):
                loadings = self._each(branches, "loading_percent", "loading_percent")
                highest = np.nanmax([0.0, *loadings.values()])
                row[f"max_{kind}_loading_percent"] = float(highest)
        lossy = [net[f"res_{table}"].pl_mw for table in _LOSSY]
        # Only a switch between two buses is a branch of its own.
        switches = net.res_switch.reindex(net.switch.index[net.switch.et == "b"])
        lossy.append(switches.p_from_mw + switches.p_to_mw)
        row["losses_kw"] = KW_PER_MW * sum(float(np.nansum(lost.to_numpy())) for lost in lossy)
        drawn = net.res_load.p_mw.to_numpy()[self._own.shape[1] :]
        for bus, power in zip(self._study.buses, drawn.tolist(), strict=True):
            row[f"{bus.stem}_power_kw"] = KW_PER_MW * power
        row |= voltages | self._each(elements.of(*BRANCHES), "loading_percent", "loading_percent")
        for table, column in _SENDING_END.items():
            row |= self._each(elements.of(table), column, "flow_mw")
        return row | self._each([g.element for g in self._study.generators], "p_mw", "output_mw")

    def _each(self, elements: Sequence[Element], column: str, ending: str) -> dict[str, float]:
        tables = {element.table for element in elements}
        results = {table: self._net[f"res_{table}"][column].to_dict() for table in tables}
        return {f"{e.stem}_{ending}": results[e.table][e.index] for e in elements}


def _zip_shares(net: Any) -> Floats:
    """Of constant impedance and of constant current, each in P and in Q: (2, 2, loads)."""
    columns = [f"const_{kind}_{power}_percent" for kind in "zi" for power in "pq"]
    percent = net.load.reindex(columns=columns).to_numpy(float, na_value=0.0)
    return np.reshape(percent.T / 100, (2, 2, len(net.load)))
