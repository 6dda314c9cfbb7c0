"""The four-state queues of Kalsi, Chassin and Chassin (their section V)."""

from hybridagg.problems.four_state import FourState, plot_queues

from ..markdown_tables import table
from .report import Report

QUEUES = {
    "HVAC": (FourState(0.74), (0.13, 0.13, 0.37, 0.37)),
    "water heaters": (FourState(0.74, draws=0.1, stalls=0.1), (0.09, 0.11, 0.32, 0.37)),
}


def reproduce() -> Report:
    rows = []
    for name, (queue, published) in QUEUES.items():
        shares = published, [share / sum(published) for share in published], queue.equilibrium()
        rows.append([name, *(", ".join(f"{share:.2f}" for share in each) for each in shares)])
    header = ["equilibrium", "published", "the same, scaled to a sum of 1", "ours"]
    return Report([table(header, rows)], {"four-state": plot_queues()})
