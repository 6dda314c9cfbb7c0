"""Strata for what is rare and yet matters: rare choices and heavy tails.

A unit is made from uniform shares, one for each value that is drawn. A stratum is a box of those
shares. It gets particles of its own, which together weigh what its probability says.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hybridagg.arrays import Floats, Values
from hybridagg.load.distributions import Uniform, leaves_of
from hybridagg.load.system import Distribution
from hybridagg.scenario.sampling import even_shares

RARE = 0.05
"""An item of a choice is rare if it has less than this share of the items' mean weight."""
HEAVY, FELT = 8.0, 1e-3
"""A tail is heavy if a value is HEAVY times its mean, in a band that has FELT of that mean."""
NEGLIGIBLE = 1e-4
"""Bands that have less than this share of a mean are joined to the one before."""
MOST_STRATA = 32
_DEPTHS = 16.0 ** -np.arange(1, 11) / 4
"""The edges of a tail's bands, as distances from its end: 1/64, 1/1024 and so on."""
ALONG, ACROSS = 32, 16
"""The points at which a probe takes the share under study, and the other shares."""

Span = tuple[float, float]
Probe = Callable[[Floats], Sequence[Values]]
"""From shares of shape (dimension, units) to the quantities whose means matter."""


class Stratum(NamedTuple):
    spans: Mapping[int, Sequence[Span]]
    """By dimension, where its share may lie. The other dimensions are free."""

    @property
    def probability(self) -> float:
        return float(np.prod([np.diff(spans).sum() for spans in self.spans.values()]))

    def squeeze(self, shares: Floats) -> Floats:
        """Uniform shares of the whole cube as uniform shares of the stratum."""
        shares = shares.copy()
        for axis, spans in self.spans.items():
            lows, widths = np.array(spans)[:, 0], np.diff(spans).ravel()
            along, begins = shares[axis] * widths.sum(), widths.cumsum() - widths
            span = begins[1:].searchsorted(along, side="right")
            shares[axis] = lows[span] + (along - begins[span])
        return shares


def stratify(laws: Sequence[Distribution], probe: Probe) -> list[Stratum]:
    """Boxes that fill the cube. The first is the bulk, which is all of it if nothing is rare."""
    found = [
        (share, axis, span)
        for axis, law in enumerate(laws)
        for share, span in _rare_spans(law, _along(probe, len(laws), axis))
    ]
    chosen = sorted(found, reverse=True)[:MOST_STRATA]
    bulk, strata = dict[int, Sequence[Span]](), []
    for axis in sorted({axis for _, axis, _ in chosen}):
        spans = sorted(span for _, own, span in chosen if own == axis)
        strata += [Stratum(bulk | {axis: [span]}) for span in spans]
        edges = np.reshape([0.0, *np.ravel(spans), 1.0], (-1, 2)).tolist()
        bulk = bulk | {axis: [(low, high) for low, high in edges if high > low]}
    return [Stratum(bulk), *strata]


def unsampled_share(law: Distribution, size: int) -> float:
    """The share of a law's mean size that lies where `size` random draws are unlikely to reach."""
    edges = 2.0 ** -np.arange(0, 40, 0.25)
    whole = beyond = 0.0
    for _, width, leaf in leaves_of(law):
        parts = -width * np.diff(edges) * abs(leaf.quantile(1 - np.sqrt(edges[1:] * edges[:-1])))
        whole, beyond = whole + parts.sum(), beyond + parts[size * width * edges[1:] < 1].sum()
    return float(beyond / whole) if 0 < whole < np.inf else 0.0


def _along(probe: Probe, dimension: int, axis: int) -> Callable[[Floats], Floats]:
    """The quantities at given shares of one axis: of shape (quantities, shares, other points)."""

    def at(points: Floats) -> Floats:
        shares = np.tile(even_shares(dimension, ACROSS), len(points))
        shares[axis] = points.repeat(ACROSS)
        varying = [values for values in probe(shares) if np.ndim(values)]
        return np.array(varying).reshape(len(varying), len(points), ACROSS)

    return at


@np.errstate(all="ignore")
def _rare_spans(law: Distribution, at: Callable[[Floats], Floats]) -> Iterator[tuple[float, Span]]:
    """Each stretch of a share that needs a stratum, with the most that it adds to some mean."""
    leaves = list(leaves_of(law))
    middles = [start + width / 2 for start, width, _ in leaves]
    # Per leaf, the edges of the bands of its lower and its upper tail.
    edges = np.array([start + w * np.array([_DEPTHS, 1 - _DEPTHS]) for start, w, _ in leaves])
    values = at(np.concatenate([(np.arange(ALONG) + 0.5) / ALONG, middles, edges.ravel()]))
    sizes = np.nan_to_num(abs(values).mean(axis=2), posinf=0)
    usual, central, outer = np.split(sizes, [ALONG, ALONG + len(leaves)], axis=1)
    outer = outer.reshape(len(sizes), *edges.shape)[..., 1:]
    parts = outer * abs(np.diff(edges))
    means = usual.mean(axis=1) + parts.max(axis=(1, 2, 3)) + np.finfo(float).tiny
    # A value that changes its sign along a tail has a pole there, and no mean.
    tails = values[:, ALONG + len(leaves) :].reshape(len(sizes), *edges.shape, ACROSS)
    regular = np.all(np.all(tails >= 0, axis=3) | np.all(tails <= 0, axis=3), axis=3)
    for index, (start, width, leaf) in enumerate(leaves):
        inner = [start, start + width]
        for side in () if isinstance(leaf, Uniform) and leaf.low == leaf.high else (0, 1):
            shares = parts[:, index, side] / means[:, None] * regular[:, index, side, None]
            large = outer[:, index, side] > HEAVY * means[:, None]
            if (heavy := (large & (shares > FELT)).any(axis=1)).any():
                most = shares[heavy].max(axis=0)
                count = int(np.flatnonzero(most > NEGLIGIBLE)[-1]) + 1
                cuts = [*edges[index, side, :count].tolist(), inner[side]]
                yield from zip(most, map(_ordered, cuts, cuts[1:]), strict=False)
                inner[side] = cuts[0]
        if width < RARE / len(leaves) and inner[0] < inner[1]:
            yield float((width * central[:, index] / means).max(initial=0)), (inner[0], inner[1])


def _ordered(one: float, other: float) -> Span:
    return min(one, other), max(one, other)
