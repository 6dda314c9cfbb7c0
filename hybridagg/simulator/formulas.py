"""Everything that the simulator evaluates, as kernels that serve units in all modes at once.

A unit's path has these rows: its states; its hazard, if the load has rates; and the integral of
each output. The hazard starts at minus an exponential draw, and a transition fires as it passes 0.
"""

from collections.abc import Callable, Sequence

import numpy as np
import sympy

from hybridagg.load import nodes
from hybridagg.load.calculus import derivative, jacobian
from hybridagg.load.kernels import Kernel
from hybridagg.load.system import Expression, Load, Transition, symbol
from hybridagg.simulator.rewriting import DWELL, HAZARD, ZERO, Rewriter, in_mode

LOWEST_RATE = -1e-9
"""Per hour. A rate between this and zero is a rounding error."""


def _unlocked(transition: Transition) -> Expression:
    if transition.min_dwell is ZERO:
        return sympy.true
    return nodes.apply(sympy.Ge, symbol(DWELL), transition.min_dwell)


def _eligible(transition: Transition) -> Expression:
    region = transition.only_if if transition.when is None else transition.when
    return nodes.all_of(_unlocked(transition), region)


def _rate(transition: Transition, rate: Expression) -> Expression:
    return nodes.choose((rate, _eligible(transition)), (ZERO, sympy.true))


class Formulas:
    def __init__(self, load: Load) -> None:
        self.load = load
        self.states = [state.name for state in load.states]
        self._writer = writer = Rewriter(self.states)
        self.guarded = self._indices(lambda t: t.when is not None)
        self.random = self._indices(lambda t: t.rate is not None)
        self.commanded = self._indices(lambda t: t.command is not None)
        self.moving = [*self.states, HAZARD] if self.random else self.states
        self.rows = len(self.moving) + len(load.outputs)
        self.noisy = any(sigma is not ZERO for mode in load.modes for sigma in mode.noise)

        self._write_transitions()
        self._write_drift()
        self._write_walls()
        outputs = zip(*(mode.outputs for mode in load.modes), strict=True)
        self.outputs = Kernel(map(writer.by_mode, outputs))
        noise = zip(*(mode.noise for mode in load.modes), strict=True)
        self.noise = Kernel(map(writer.by_mode, noise))
        self._write_surfaces()
        # Commands last: no step needs to stop at the edge of their regions.
        self.commands = self._conditions(self.commanded)
        self.frozen_names, self.depth = list(writer.frozen.values()), writer.depth
        self.frozen = Kernel(writer.frozen)

        inputs = {symbol(given.name) for given in load.inputs}
        self.fixed = self._constants(inputs.isdisjoint)
        self.driven = self._constants(lambda symbols: not inputs.isdisjoint(symbols))
        variables = [symbol(name) for name in self.states]
        matrices = [jacobian([*mode.flow, *mode.noise], variables) for mode in load.modes]
        self.jacobians = Kernel(entry for matrix in matrices for row in matrix for entry in row)

    def _indices(self, chosen: Callable[[Transition], bool]) -> list[int]:
        return [index for index, t in enumerate(self.load.transitions) if chosen(t)]

    def _in_source(self, t: Transition, condition: Expression, decisive: bool = True) -> Expression:
        return nodes.all_of(in_mode(t.source), self._writer.rewrite(condition, t.source, decisive))

    def _conditions(self, indices: Sequence[int]) -> Kernel:
        transitions = [self.load.transitions[index] for index in indices]
        return Kernel(self._in_source(t, _eligible(t)) for t in transitions)

    def _write_transitions(self) -> None:
        transitions, rewrite = self.load.transitions, self._writer.rewrite
        self.guards = self._conditions(self.guarded)
        self.resets = [Kernel(t.reset.values()) for t in transitions]
        rates = []
        for t in (transitions[index] for index in self.random):
            rate = rewrite(_rate(t, t.rate), t.source)
            rates.append(nodes.choose((rate, in_mode(t.source)), (ZERO, sympy.true)))
            # Steps stop where the hazard runs out, and where a rate turns negative.
            rewrite(nodes.apply(sympy.Ge, symbol(HAZARD), ZERO), t.source, decisive=True)
            rewrite(nodes.apply(sympy.Lt, t.rate, nodes.number(LOWEST_RATE)), t.source)
        self.rates = Kernel(rates)
        locks = {(t.source, t.min_dwell): t for t in transitions if t.min_dwell is not ZERO}
        waits = []
        for t in locks.values():
            wait = nodes.subtract(rewrite(t.min_dwell, t.source), symbol(DWELL))
            locked = self._in_source(t, nodes.opposite(_unlocked(t)))
            waits.append(nodes.choose((wait, locked), (sympy.oo, sympy.true)))
        self.waits = Kernel(waits)

    def _write_drift(self) -> None:
        """Each row's rate of change, as an affine part that is a matrix and a remainder."""
        writer, parts = self._writer, []
        for index, mode in enumerate(self.load.modes):
            leaving = [t for t in self.load.transitions if t.source == index]
            hazard = nodes.add(*(_rate(t, t.rate) for t in leaving if t.rate is not None))
            rows = [*mode.flow, *([hazard] if self.random else []), *mode.outputs]
            parts.append([writer.affine(row) for row in rows])
        self.matrix: dict[tuple[int, int], str] = {}
        remainders = {}
        for row, per_mode in enumerate(zip(*parts, strict=True)):
            *columns, remainder = zip(*per_mode, strict=True)
            for column, entries in enumerate(columns):
                if any(entry is not ZERO for entry in entries):
                    self.matrix[row, column] = writer.constant(entries)
            if any(entry is not ZERO for entry in remainder):
                remainders[row] = writer.by_mode(remainder)
        self.nonlinear_rows, self.remainders = list(remainders), Kernel(remainders.values())

    def _write_walls(self) -> None:
        writer = self._writer
        self.walls: list[tuple[int, str, int]] = []
        """The index of a state, the name of its bound, and -1 for a lower or 1 for an upper one."""
        pinned = []
        for row, state in enumerate(self.load.states):
            for bound, side in zip(state.bounds, (-1, 1), strict=True):
                if bound == side * sympy.oo:
                    continue
                self.walls.append((row, writer.constant([bound]), side))
                at, outward = (sympy.Ge, sympy.Gt) if side > 0 else (sympy.Le, sympy.Lt)
                pressing = []
                for index, mode in enumerate(self.load.modes):
                    pressed = nodes.all_of(
                        nodes.apply(at, symbol(state.name), bound),
                        nodes.apply(outward, mode.flow[row], ZERO),
                        nodes.apply(sympy.Eq, mode.noise[row], ZERO),  # Noise reflects instead.
                    )
                    rewritten = writer.rewrite(pressed, index, decisive=True)
                    pressing.append(nodes.all_of(in_mode(index), rewritten))
                pinned.append(nodes.any_of(*pressing))
        self.pinned = Kernel(pinned)

    def _write_surfaces(self) -> None:
        writer = self._writer
        surfaces = list(writer.surfaces.values())
        levels = [nodes.subtract(surface.above, surface.below) for surface in surfaces]
        normals = [[derivative(level, symbol(name)) for name in self.moving] for level in levels]
        self.flags = [surface.flag for surface in surfaces]
        self.sides = Kernel(side for s in surfaces for side in (s.above, s.below))
        self.normals = Kernel(slope for normal in normals for slope in normal[: len(self.states)])
        self.decisive = np.array([surface.decisive for surface in surfaces], dtype=bool)
        self.curved = np.array([any(map(writer.moves, normal)) for normal in normals], dtype=bool)
        self.matters = np.zeros((len(surfaces), len(self.load.modes)), dtype=bool)
        self.reads = np.zeros((len(surfaces), len(self.moving)))
        for index, (surface, level) in enumerate(zip(surfaces, levels, strict=True)):
            self.matters[index, list(surface.modes)] = True
            self.reads[index] = [symbol(name) in writer.symbols(level) for name in self.moving]

    def _constants(
        self, wanted: Callable[[frozenset[Expression]], bool]
    ) -> tuple[dict[str, int], Kernel]:
        """Some constants' names, each with its number of values, and a kernel for the values."""
        chosen = {
            name: values
            for values, name in self._writer.constants.items()
            if wanted(frozenset().union(*map(self._writer.symbols, values)))
        }
        kernel = Kernel(value for values in chosen.values() for value in values)
        return {name: len(values) for name, values in chosen.items()}, kernel
