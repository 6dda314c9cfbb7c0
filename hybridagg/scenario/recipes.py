"""How the values of units are made, one after another: set, drawn or calculated."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from hybridagg.arrays import Floats, Values
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Distribution


@dataclass(frozen=True, eq=False)
class Recipe:
    steps: Mapping[str, float | Kernel | Distribution] = field(default_factory=dict)
    """By name, in order. A kernel may read the earlier names, and whatever is known beforehand."""

    @property
    def _draws(self) -> dict[str, Distribution]:
        return {n: step for n, step in self.steps.items() if not isinstance(step, float | Kernel)}

    @property
    def drawn(self) -> list[str]:
        """The names that each take one row of uniform shares."""
        return list(self._draws)

    @property
    def laws(self) -> list[Distribution]:
        """Those of the names that are drawn."""
        return list(self._draws.values())

    @property
    def random(self) -> set[str]:
        """The names that are drawn, or calculated from a draw."""
        names = set(self.drawn)
        for name, step in self.steps.items():
            if isinstance(step, Kernel) and not names.isdisjoint(step.names):
                names.add(name)
        return names

    @property
    def reads(self) -> list[str]:
        """The names that must be known beforehand."""
        needed: set[str] = set()
        for name, step in reversed(list(self.steps.items())):
            needed.discard(name)
            if isinstance(step, Kernel):
                needed |= step.names
        return sorted(needed)

    def evaluate(self, known: Mapping[str, Values], shares: Floats) -> dict[str, Values]:
        values, unused = dict(known), iter(shares)
        for name, step in self.steps.items():
            if isinstance(step, float):
                values[name] = step
            elif isinstance(step, Kernel):
                (result,) = step(values)
                values[name] = result if result.ndim else float(result)
            else:
                values[name] = step.quantile(next(unused))
        return values
