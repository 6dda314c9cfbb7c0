"""What `verify` found."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from hybridagg.files.wording import counted
from hybridagg.results.summary import aligned

PROPERTIES = {
    "conservation": "conservation",
    "no negative density": "no_negative_density",
    "column sums": "column_sums",
    "guards and bounds": "guards_and_bounds",
    "lockouts": "lockouts",
    "coupling": "coupling",
    "consistency": "consistency",
    "output step": "output_step",
    "linearity": "linearity",
    "row order": "row_order",
    "convergence": "convergence",
    "balances": "balances",
    "unseen inputs": "unseen_inputs",
}
"""With the method of a `Trial` that checks each."""


class Failure(NamedTuple):
    scheme: str
    property: str
    message: str
    scenario: str
    """The text of a scenario file that repeats it."""


@dataclass(repr=False)
class Report:
    """Of a verification. `str` gives the table of properties by scheme, and any failures."""

    name: str
    schemes: list[str]
    examples: int = 0
    held: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By scheme and property, on how many examples it was judged and held."""
    failed: dict[tuple[str, str], str] = field(default_factory=dict)
    """By scheme and property, the first message."""
    failures: list[Failure] = field(default_factory=list)
    """The first of each scheme, shrunk."""
    commands: dict[str, str | None] = field(default_factory=dict)
    """By scheme that failed, what `--schemes` takes for it; None if only Python can make it."""
    skipped: dict[str, list[str]] = field(default_factory=dict)
    """By scheme, the reason for each example that it could not take."""
    refused: list[str] = field(default_factory=list)
    """For each scenario that was drawn but has no solution, the reason."""

    def __str__(self) -> str:
        shown = [own for own in self.schemes if len(self.skipped.get(own, ())) < self.examples]
        rows = [[name, *(self._cell(scheme, name) for scheme in shown)] for name in PROPERTIES]
        examples = counted(self.examples, "example")
        lines = [f"{self.name}: on how many of {examples} each property was judged, and held"]
        lines += aligned([["property", *shown], *rows]) if shown else []
        by_reason: dict[tuple[str, str], list[str]] = {}
        for scheme, reasons in self.skipped.items():
            some = f" on {len(reasons)} of them" * (scheme in shown)
            by_reason.setdefault((some, reasons[0]), []).append(scheme)
        for (some, reason), schemes in by_reason.items():
            lines.append(f"skipped {', '.join(schemes)}{some}: {reason}")
        if self.refused:
            lines.append(f"left out {len(self.refused)} with no solution: {self.refused[0]}.")
        return "\n".join([*lines, *self._failures()] if self.failed else lines)

    __repr__ = __str__

    def _cell(self, scheme: str, name: str) -> str:
        return "FAILED" if (scheme, name) in self.failed else str(self.held[scheme, name] or "-")

    def _failures(self) -> list[str]:
        """Schemes that fail alike, as all do under a false balance, are told once."""
        alike: dict[tuple[str, ...], list[str]] = {}
        for scheme, *rest in self.failures:
            alike.setdefault(tuple(rest), []).append(scheme)
        lines = []
        for (name, message, scenario), schemes in alike.items():
            command = 'hybridagg.testing.verify("failure.toml", [your_scheme], examples=0)'
            if named := self.commands.get(schemes[0]):
                command = f"hybridagg verify failure.toml --schemes {named} --examples 0"
            notes = [
                f"{name} fails for {', '.join(schemes)}.",
                f"{' '.join(message.split())}.",
                "To repeat it, save this as failure.toml and run:",
                f"  {command}",
            ]
            lines += ["", *(f"# {note}" for note in notes), scenario.rstrip()]
        return lines
