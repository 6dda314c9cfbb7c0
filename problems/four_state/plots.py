"""The figures of Kalsi, Chassin and Chassin (2011), redrawn."""

import numpy as np
from matplotlib.figure import Figure

from hybridagg.results.figures import drawing
from hybridagg.results.labels import words

from .model import COLD, STATES, FourState


def plot_queues() -> Figure:
    """The paper's two queues under steps of both signals, and in a pickup with feedback."""
    queues = {"HVAC": FourState(0.74), "Water heaters": FourState(0.74, draws=0.1, stalls=0.1)}
    time = np.linspace(0, 12, 241)
    with drawing(11, 6) as drawn:
        rows = drawn.subplots(2, 3, sharex=True, sharey=True)
        for axes, (name, queue) in zip(rows, queues.items(), strict=True):
            rest = queue.equilibrium()
            runs = {
                "curtailed at 0.5, overridden at 0.1": queue.respond(
                    rest, time, curtailment=0.5, override=0.1
                ),
                "cold-load pickup": queue.respond(COLD, time),
                "cold-load pickup, with feedback": queue.respond(COLD, time, queue.gain()),
            }
            for ax, (title, run) in zip(axes, runs.items(), strict=True):
                lines = ax.plot(time, run.shares.T)
                ax.hlines(rest, 0, time[-1], "grey", ":", linewidth=0.8)
                ax.set_title(f"{name}: {title}", fontsize="medium")
            axes[0].set(ylabel="share of units", ylim=(0, 1), xlim=time[[0, -1]])
        drawn.supxlabel("time (h, at a pace of 1/h); dotted: the equilibrium", fontsize="medium")
        drawn.legend(lines, map(words, STATES), loc="outside upper center", ncols=4)
    return drawn
