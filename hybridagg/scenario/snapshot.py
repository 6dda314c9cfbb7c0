"""Where a population is in its state space, at one instant."""

from dataclasses import dataclass

from hybridagg.arrays import Floats, Integers


@dataclass(frozen=True)
class Snapshot:
    """Boxes of units: the cells of a density model, or the units of a simulation as points."""

    mode: Integers
    """Per box, an index into the load's modes."""
    centre: Floats
    """Of shape (states, boxes)."""
    width: Floats
    """Of shape (states, boxes); zero for a point."""
    units: Floats
