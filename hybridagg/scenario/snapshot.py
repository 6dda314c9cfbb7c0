"""Where a population is in its state space, at one instant."""

from collections.abc import Mapping
from dataclasses import dataclass

from hybridagg.arrays import Flags, Floats, Integers, Values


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
    dwell: Floats | None = None
    """For how many hours the units have been in their mode, as far as a lockout depends on it."""
    parameters: Mapping[str, Values] | None = None
    """Those that the load's equations read; None from a model that does not tell units apart."""
    arrived: Flags | None = None
    """Whether the units came by arrival, and were not there from the start."""
    inputs: Mapping[str, float] | None = None
    """Those under which the units have settled."""
