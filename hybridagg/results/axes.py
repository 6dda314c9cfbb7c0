"""The states along which a density is asked for, and its bins, checked."""

from collections.abc import Sequence

from hybridagg.errors import InputError, suggest
from hybridagg.files.documents import Section
from hybridagg.load.system import Load
from hybridagg.scenario.keys import whole_number


def checked_bins(bins: int, most: int) -> int:
    return whole_number(Section({"bins": bins}, ""), "bins", 1, most)


def state_axes(load: Load, states: str | Sequence[str] | None) -> list[int]:
    """The places of the named states in the arrays; by default those of all."""
    known = [state.name for state in load.states]
    names = known if states is None else [states] if isinstance(states, str) else states
    for name in names:
        if name not in known:
            text = str(name)[:100]
            raise InputError(f"The load has no state '{text}'", suggest(text, known))
    if not names or len(set(names)) < len(names):
        fix = f"Name some of these, each once: {', '.join(known)}"
        raise InputError("No state is named, or one is named twice", fix)
    return [known.index(name) for name in names]


def plotted_axes(load: Load, states: str | Sequence[str] | None) -> list[int]:
    """Those of one or two states; by default the first two."""
    axes = state_axes(load, states)
    if states is not None and len(axes) > 2:
        raise InputError("A plot shows one or two states", "Name fewer")
    return axes[:2]
