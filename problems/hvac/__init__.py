"""The house, its scenarios, and the simpler models and strategies that belong to it."""

from typing import TYPE_CHECKING

from ..late import late_names

__all__ = [
    "IdentifiedHouse",
    "LumpedHouse",
    "VirtualHouse",
    "floor_area_scenarios",
    "follow_virtual_house",
    "plot_rebound",
    "plot_strategies",
    "plot_virtual_house",
    "queuing",
    "rebound_peaks",
    "setback",
    "two_stage",
]

if TYPE_CHECKING:
    from .first_order import IdentifiedHouse, LumpedHouse
    from .groups import queuing
    from .plots import plot_rebound, plot_strategies, plot_virtual_house
    from .ramps import setback, two_stage
    from .rebound import rebound_peaks
    from .virtual_house import VirtualHouse, floor_area_scenarios, follow_virtual_house
else:
    __getattr__, __dir__ = late_names(
        __name__,
        first_order=["IdentifiedHouse", "LumpedHouse"],
        groups=["queuing"],
        plots=["plot_rebound", "plot_strategies", "plot_virtual_house"],
        ramps=["setback", "two_stage"],
        rebound=["rebound_peaks"],
        virtual_house=["VirtualHouse", "floor_area_scenarios", "follow_virtual_house"],
    )
