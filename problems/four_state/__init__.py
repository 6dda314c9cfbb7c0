"""The four-state queue of thermostatic loads (Kalsi, Chassin and Chassin, 2011)."""

from typing import TYPE_CHECKING

from ..late import late_names

__all__ = ["COLD", "SIGNALS", "STATES", "FourState", "Response", "plot_queues", "queue_of"]

if TYPE_CHECKING:
    from .model import COLD, SIGNALS, STATES, FourState, Response
    from .physical import queue_of
    from .plots import plot_queues
else:
    __getattr__, __dir__ = late_names(
        __name__,
        model=["COLD", "SIGNALS", "STATES", "FourState", "Response"],
        physical=["queue_of"],
        plots=["plot_queues"],
    )
