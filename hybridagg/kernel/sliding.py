"""Rough flows: sliding along a jump, and roots that reach zero.

Where the flow points at a surface from both sides, a unit stays on it. Its flow, outputs and rates
are then the mix of both sides under which the surface's level does not change (Filippov, 1988,
"Differential Equations with Discontinuous Righthand Sides", section 4).

That triples the cost of a step, so these equations are used only after the plain ones have failed.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache

import sympy

from hybridagg.kernel.equations import ZERO, Equations, Slide
from hybridagg.kernel.lanes import Lane
from hybridagg.kernel.point import Point
from hybridagg.load import nodes
from hybridagg.load.calculus import STEPS, derivative
from hybridagg.load.system import Expression, symbol

BAND = 1e-10
"""Each side is evaluated this far from the surface, relative to the size of the states."""
ROOT_SLACK = 1e-9
"""The argument of a root counts as zero down to minus this, as a step ends just past a surface."""
MOST_NESTED = 3
"""Groups of surfaces along which a particle can slide at once. Each may triple the kernel."""

Rewrite = Callable[[Expression], Expression]


def slope_of(name: Expression) -> Expression:
    """The symbol for a ramping input's change per hour."""
    return symbol(f"the slope of {name.name}")


def on_slide(slide: Slide, point: Point) -> Point:
    """The point with the slide's symbols set. They are zero for a particle that does not slide."""
    found = {slide.surface: point.value(slide.nearby)}
    numbered = point.but(found)
    width = numbered.value(slide.width)
    found |= {offset: width * numbered.value(step) for _, offset, step in slide.across}
    slides = (found[slide.surface] > 0) & point.but(found).value(slide.attracts)
    fixed = {name: point.xp.where(slides, value, 0.0) for name, value in found.items()}
    return Point(point.xp, {**point.fixed, **fixed}, point.moving)


def back_on_slides(eq: Equations, point: Point) -> list[Lane]:
    """The states after a step of Newton's method, since truncation leaves a curved surface."""
    states = [point.value(x) for x in eq.states]
    for slide in eq.slides:
        for row, _, step in slide.across:
            states[row] = states[row] - point.value(slide.level) * point.value(step)
    return states


@lru_cache(64)
def is_rough(eq: Equations) -> bool:
    """Whether `with_sliding` may succeed where these equations fail."""
    formulas = [*eq.flow, *eq.outputs, *eq.noise, *(rate for _, rate in eq.rates)]
    return not eq.rough and bool(_levels(eq) or any(_is_root(eq, n) for n in nodes.walk(formulas)))


@lru_cache(64)
def with_sliding(eq: Equations) -> Equations:
    """The equations in which particles slide along jumps, and rest where a root reaches zero."""
    groups: dict[frozenset[Expression], list[Expression]] = {}
    for level in (levels := _levels(eq)):
        groups.setdefault(_states_in(eq, level), []).append(level)
    eq = _rewritten(replace(eq, rough=True), _rebuilder({}, lambda node: _resting(eq, node)))
    for group in groups.values() if len(groups) <= MOST_NESTED else [levels]:
        eq = _sliding(eq, group)
    return eq


def _states_in(eq: Equations, node: Expression) -> frozenset[Expression]:
    return frozenset(eq.states).intersection(nodes.walk([node]))


def _levels(eq: Equations) -> list[Expression]:
    """A function that is zero on each surface at which the flow across it may jump."""
    levels = []
    for state, flow in zip(eq.states, eq.flow, strict=True):
        for node in nodes.walk([flow], (wall.pressing for wall in eq.walls)):
            if hasattr(node, "gts"):
                level = nodes.subtract(node.gts, node.lts)
            elif isinstance(node, sympy.floor | sympy.ceiling):
                nearest = nodes.apply(sympy.floor, nodes.add(node.args[0], nodes.number(0.5)))
                level = nodes.subtract(node.args[0], nearest)
            elif isinstance(node, (*STEPS, sympy.Abs)):  # As in x / abs(x).
                level = node.args[0]
            else:
                continue
            levels += [level] * (derivative(level, state) is not ZERO)
    return list(dict.fromkeys(levels))


def _is_root(eq: Equations, node: Expression) -> bool:
    whole = not node.is_Pow or node.exp.is_Integer
    return not whole and bool(_states_in(eq, node.base))


def _resting(eq: Equations, node: Expression) -> Expression:
    if not _is_root(eq, node):
        return node
    at_zero = nodes.all_of(
        nodes.apply(sympy.Le, node.base, ZERO),
        nodes.apply(sympy.Ge, node.base, nodes.number(-ROOT_SLACK)),
    )
    return nodes.power(nodes.either(at_zero, ZERO, node.base), node.exp)


def _rebuilder(changes: Mapping[Expression, Expression], after: Rewrite = lambda n: n) -> Rewrite:
    """Replaces nodes by `changes`, and passes each other one through `after`, leaves first."""

    @cache
    def rebuild(node: Expression) -> Expression:
        if node in changes or not node.args:
            return changes.get(node, node)
        parts = tuple(map(rebuild, node.args))
        return after(node if parts == node.args else nodes.as_written(node.func, *parts))

    return rebuild


def _rewritten(eq: Equations, rewrite: Rewrite) -> Equations:
    return replace(
        eq,
        flow=tuple(map(rewrite, eq.flow)),
        noise=tuple(map(rewrite, eq.noise)),
        outputs=tuple(map(rewrite, eq.outputs)),
        rates=tuple((index, rewrite(rate)) for index, rate in eq.rates),
    )


def _sliding(eq: Equations, levels: Sequence[Expression]) -> Equations:
    surface = symbol(f"the surface {len(eq.slides)}")
    numbers = [nodes.number(index + 1) for index in range(len(levels))]

    def chosen(values: Iterable[Expression]) -> Expression:
        conditions = (nodes.apply(sympy.Eq, surface, number) for number in numbers)
        return nodes.choose(*zip(values, conditions, strict=True), (ZERO, sympy.true))

    normals = [{x: derivative(level, x) for x in (*eq.states, *eq.ramping)} for level in levels]
    read = [x for x in eq.states if any(normal[x] is not ZERO for normal in normals)]
    offsets = {x: symbol(f"the offset {len(eq.slides)} of {x.name}") for x in read}
    widths, steps = zip(*(_band(normal, read) for normal in normals), strict=True)
    # A state that presses on a wall stays there on both sides.
    kept = {wall.reached: wall.reached for wall in eq.walls}
    above, below = (
        _rebuilder(kept | {x: shift(x, offset) for x, offset in offsets.items()})
        for shift in (nodes.add, nodes.subtract)
    )

    def speed(side: Rewrite) -> Expression:
        rates = {x: side(flow) for x, flow in zip(eq.states, eq.flow, strict=True)}
        rates |= {name: slope_of(name) for name in eq.ramping}
        return chosen(nodes.add(*(nodes.multiply(n[x], rates[x]) for x in n)) for n in normals)

    falling, rising = speed(above), speed(below)
    share = nodes.divide(rising, nodes.subtract(rising, falling))
    share = nodes.extreme(sympy.Min, nodes.extreme(sympy.Max, share, ZERO), sympy.S.One)

    def mixed(node: Expression) -> Expression:
        if (high := above(node)) == (low := below(node)):
            return node
        mix = nodes.add(low, nodes.multiply(share, nodes.subtract(high, low)))
        return nodes.either(nodes.apply(sympy.Gt, surface, ZERO), mix, low)

    within = (
        nodes.apply(sympy.Lt, nodes.apply(sympy.Abs, nodes.add(level, level)), width)
        for level, width in zip(levels, widths, strict=True)
    )
    slide = Slide(
        surface,
        nodes.choose(*zip(numbers, within, strict=True), (ZERO, sympy.true)),
        chosen(levels),
        chosen(widths),
        tuple((eq.states.index(x), offsets[x], chosen(step[x] for step in steps)) for x in read),
        nodes.all_of(nodes.apply(sympy.Lt, falling, ZERO), nodes.apply(sympy.Gt, rising, ZERO)),
    )
    return replace(_rewritten(eq, mixed), slides=(*eq.slides, slide))


def _band(
    normal: Mapping[Expression, Expression], states: Sequence[Expression]
) -> tuple[Expression, dict[Expression, Expression]]:
    """The band's width in the level, and the step along the normal that raises it by 1."""
    sizes = (nodes.add(nodes.apply(sympy.Abs, x), nodes.number(1e-2)) for x in states)
    slopes = (nodes.apply(sympy.Abs, normal[x]) for x in states)
    width = nodes.multiply(nodes.number(BAND), nodes.add(*map(nodes.multiply, slopes, sizes)))
    length = nodes.add(*(nodes.multiply(normal[x], normal[x]) for x in states))
    return width, {x: nodes.divide(normal[x], length) for x in states}
