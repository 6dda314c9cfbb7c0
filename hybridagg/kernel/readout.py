"""The sums over particles at the output rows, taken from the polynomials of their steps.

Each group of particles has these columns of sums: the outputs, the modes, the states, and for each
output the square that gives its variance.
"""

from collections.abc import Callable

from hybridagg.kernel.equations import Equations
from hybridagg.kernel.lanes import Lane, Lanes, Rows, dot, horner
from hybridagg.kernel.motion import Motion
from hybridagg.kernel.particles import Particles, Settings
from hybridagg.scenario.signals import INSTANT


def column_count(eq: Equations) -> int:
    return 2 * len(eq.outputs) + eq.modes + len(eq.states)


class Readout:
    """Outputs first go to each lane's own trace, since their squares need a pair's two values."""

    def __init__(self, xp: Lanes, eq: Equations, settings: Settings, p: Particles) -> None:
        self._xp, self._eq, self._settings = xp, eq, settings
        self._weight, self._paired = p.weight, p.paired
        self._sums = [
            (p.group * column_count(eq) + column) * settings.stride
            for column in range(column_count(eq))
        ]
        lane = xp.lane()
        partner = 4.0 * xp.call("floor", 0.5 * lane) + 1.0 - lane
        self._traces, self._partners = (
            [(place * len(eq.outputs) + y) * settings.stride for y in range(len(eq.outputs))]
            for place in (lane, partner)
        )
        for rows in xp.rows(0.0, settings.rows):
            for trace in self._traces:
                rows.clear("traces", trace)

    def next_row(self, time: Lane) -> Lane:
        """The time of the first row after this instant."""
        s = self._settings
        passed = self._xp.call("floor", (time + INSTANT - s.first_row) / s.row_step)
        return s.first_row + (passed + 1.0) * s.row_step

    def _row(self, time: Lane) -> Lane:
        """The first row at this instant or after it."""
        xp, s = self._xp, self._settings
        row = xp.call("ceil", (time - (s.first_row + INSTANT)) * (1.0 / s.row_step))
        return xp.minimum(xp.maximum(row, 0.0), s.rows)

    def sample(self, motion: Motion, mode: Lane, begin: Lane, end: Lane) -> None:
        """Add the rows of a step. One at the instant of a switch belongs to the step after it."""
        xp, eq, s = self._xp, self._eq, self._settings
        first, last = self._row(begin), self._row(end)
        if eq.means:
            first = xp.where(end > begin, xp.maximum(first - 1.0, 0.0), last)
        outputs, states = ([motion.path(node) for node in part] for part in (eq.outputs, eq.states))
        for _ in xp.if_any(last > first):
            first, last = (xp.where(last > first, row, 0.0) for row in (first, last))
            in_mode = self._sums[len(eq.outputs)] + mode * s.stride
            origin, span = s.first_row - begin, end - begin
            for rows in xp.rows(first, last):
                since = xp.fma(rows.index, rows.pick(s.row_step), rows.pick(origin))
                weight, read = rows.pick(self._weight), self._reader(rows, since, span)
                for trace, terms in zip(self._traces, outputs, strict=True):
                    rows.add("traces", trace, read(terms))
                rows.add("sums", in_mode, weight * read([1.0]) if eq.means else weight)
                for column, terms in enumerate(states, len(eq.outputs) + eq.modes):
                    rows.add("sums", self._sums[column], dot(xp, [(weight, read(terms))]))

    def _reader(self, rows: Rows, since: Lane, span: Lane) -> Callable[[list[Lane]], Lane]:
        """What a step's polynomial gives to a row: its value, or its part of the row's mean."""
        xp = self._xp
        if not self._eq.means:
            if self._eq.noisy:  # A row may lie an instant before the step, where noise is no guide.
                since = xp.maximum(since, 0.0)
            return lambda terms: horner(xp, list(map(rows.pick, terms)), since)
        length, span = rows.pick(self._settings.row_step), rows.pick(span)
        low, high = (xp.minimum(xp.maximum(own, 0.0), span) for own in (since, since + length))

        def mean(terms: list[Lane]) -> Lane:
            rising = [0.0, *(dot(xp, [(rows.pick(c), 1 / k)]) for k, c in enumerate(terms, 1))]
            return (horner(xp, rising, high) - horner(xp, rising, low)) / length

        return mean

    def finish(self) -> None:
        """With y and y′ from independent copies of a unit, y (y - y′) has its variance as mean."""
        squares = self._sums[len(self._sums) - len(self._traces) :]
        for rows in self._xp.rows(0.0, self._settings.rows):
            weight, paired = rows.pick(self._weight), rows.pick(self._paired)
            for index, square in enumerate(squares):
                own = rows.read("traces", self._traces[index])
                other = rows.read("traces", self._partners[index])
                rows.add("sums", self._sums[index], weight * own)
                rows.add("sums", square, weight * own * (own - paired * other))
