"""The properties of a finite-volume scheme."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from hybridagg.arrays import Flags, Floats
from hybridagg.errors import InputError
from hybridagg.grid.scheme import RateScheme
from hybridagg.grid.search.excitation import excitations
from hybridagg.grid.search.trials import references
from hybridagg.linear.model import Model
from hybridagg.scenario.scenario import Scenario
from hybridagg.scenario.timeline import intervals
from hybridagg.testing import balances
from hybridagg.testing.example import ROUNDING, Table, events
from hybridagg.testing.grid_runs import GridRun
from hybridagg.testing.outcomes import NotJudged, Violation, demand, judge_only_if
from hybridagg.testing.probes import COURANT_NUMBER, ROOM, Moved, Probe, move_probes, place_probes
from hybridagg.testing.trial import Trial

TRACE = 1e-6
"""Of the units. At the edge of a model, less than this goes to the nearest cell, wherever it is."""
SPEED_ERROR = 0.05
LONG_STEP = 2.5
"""A Courant number."""
LEAST_CROSSING = 0.25
"""The share of a probe that must have passed its guard. Numerical diffusion holds some back."""
CLOSE, FALL = 0.04, 0.7
"""An error that is this small, or has fallen to this share of itself, approaches 0."""


class GridTrial(Trial):
    @cached_property
    def _runs(self) -> list[GridRun]:
        return [GridRun(self.example, self.scheme)]

    @property
    def table(self) -> Table:
        return self._runs[0].result[0]

    def run_with_rows_of(self, scenario: Scenario) -> Table:
        return self._runs[0].run(scenario)[0]

    def _step(self, q: Floats) -> Floats:
        """Beyond the CFL limit for a scheme of rates, which must be stable for any step."""
        stepper = self._runs[0].model.stepper()
        assembly, dt = stepper.assembly, stepper.assembly.grid.usual_step
        if isinstance(self.scheme, RateScheme):
            rates = -assembly.matrix(assembly.transport(stepper.inputs, dt)).diagonal()
            fastest = rates[self._settled].max()
            dt = LONG_STEP / fastest if fastest else dt
        return np.asarray(assembly.step(stepper.inputs, dt) @ q)

    @cached_property
    def _settled(self) -> Flags:
        """Whether each cell can hold units."""
        model = self._runs[0].model
        return np.asarray(model.switching() @ np.ones(len(model.start)) > 0)

    @cached_property
    def _spikes(self) -> tuple[list[Floats], list[Floats]]:
        """Two densities, before and after a step. Spikes beside empty cells are the hardest."""
        model, random = self._runs[0].model, np.random.default_rng(0)
        shape = 2, len(model.start)
        spikes = random.lognormal(0, 3, shape) * (random.random(shape) < 0.6) + 1e-9
        before = [model.switching() @ (own / own.sum()) for own in spikes]
        return before, list(map(self._step, before))

    def conservation(self, slack: float = 0.0) -> None:
        super().conservation()
        for q in self._spikes[1]:
            demand(abs(q.sum() - 1) <= ROUNDING, f"A step turns one unit into {q.sum():.10g}")

    def no_negative_density(self) -> None:
        judge_only_if(self.scheme.non_negative)
        for row, stepper in enumerate(self._runs[0].result[1]):
            lowest = stepper.q.min(initial=0)
            message = f"{self.at(row)} a cell holds {lowest:.3g} units"
            demand(lowest >= -1e-14 * stepper.q.sum(), message)
        lowest = np.min(self._spikes[1])
        demand(lowest >= -1e-14, f"A step from one unit in spikes leaves {lowest:.3g} in a cell")

    def column_sums(self) -> None:
        judge_only_if(self.scheme.linear)
        model, scenario = self._runs[0].model, self.example.scenario
        ones = np.ones(len(model.start))
        for inputs in map(scenario.inputs_at, (0, scenario.duration)):
            matrices = {"G": model.step(inputs), "S": model.switching(inputs)}
            matrices |= {f"B for {n}": model.command(n, inputs) for n in scenario.load.commands}
            for name, matrix in matrices.items():
                _require_sums(name, matrix.T @ ones, 1, ROUNDING)
            if isinstance(self.scheme, RateScheme):
                rates = sparse.csr_array(model.generator(inputs))
                _require_sums("the generator", rates.T @ ones, 0, ROUNDING * abs(rates).max())

    def guards_and_bounds(self) -> None:
        load = self.example.scenario.load
        for row, stepper in enumerate(self._runs[0].result[1]):
            held = np.flatnonzero(np.abs(stepper.q) > TRACE * stepper.q.sum())
            field = stepper.assembly.grid.field(stepper.inputs)
            for cells in field.mesh.parcels(stepper.assembly.cells.keys[held]):
                where = f"{self.at(row)} units in '{load.modes[field.phase(cells).mode].name}' rest"
                near = field.confine(cells, cells.x, (0.5 + 1e-6) * field.width(cells))
                demand((near == cells.x).all(), f"{where} beyond a bound")
                for guard in field.phase(cells).guards:
                    beyond = field.surface(guard.region, cells).past == 1
                    beyond &= field.evaluate(guard.region.holds, cells)[0] > 0
                    demand(not beyond.any(), f"{where} beyond the guard of {guard.place}")

    @cached_property
    def _moved(self) -> tuple[list[Probe], Moved | None]:
        if "probes" not in self.example.shared:
            self.example.shared["probes"] = place_probes(self.example)
        if (probes := self.example.shared["probes"]) is None:
            return [], None
        transport = self._runs[0].transport
        try:
            return probes.each, move_probes(self.example, probes, self.scheme, transport)
        except InputError as error:
            raise Violation(f"On a few small cells: {error.cause}") from None

    def _probes(self, wanted: Callable[[Probe], object]) -> Iterator[tuple[Probe, Moved, str]]:
        """Each probe with where it has gone, and the words for it."""
        (probes, moved), load = self._moved, self.example.scenario.load
        judge_only_if(any(map(wanted, probes)))
        for index, probe in enumerate(probes):
            if moved and wanted(probe):
                states = (f"{s.name} = {v:.5g}" for s, v in zip(load.states, probe.x, strict=True))
                words = f"units in '{load.modes[probe.mode].name}' at {', '.join(states)}"
                yield probe, Moved(*(part[..., index] for part in moved)), words

    def lockouts(self) -> None:
        for probe, moved, units in self._probes(lambda probe: probe.locked):
            left = np.abs(np.delete(moved.share, probe.mode)).sum()
            demand(left <= 1e-6, f"Of locked {units}, {left:.2%} switch")

    def coupling(self) -> None:
        load = self.example.scenario.load
        for probe, moved, units in self._probes(lambda probe: probe.guard and not probe.locked):
            assert probe.guard and probe.after
            target, names = probe.guard.target, [mode.name for mode in load.modes]
            who = f"Of {units} that flow through the guard of {probe.guard.place}"
            for mode, share in enumerate(moved.share):
                stray = mode not in (probe.mode, target) and abs(share) > 1e-6
                demand(
                    not stray, f"{who}, {share:.1%} enter '{names[mode]}', not '{names[target]}'"
                )
            arrived = f"{who}, {moved.share[target]:.1%} enter '{names[target]}'"
            demand(moved.share[target] >= LEAST_CROSSING, f"{arrived} in good time")
            x, width = probe.after
            axis = (off := np.abs(moved.mean[target] - x) / width).argmax()
            place = f"{load.states[axis].name} = {moved.mean[target, axis]:.6g}, not {x[axis]:.6g}"
            demand(off[axis] <= ROOM, f"{arrived}, but at {place}")

    def consistency(self) -> None:
        load = self.example.scenario.load
        for probe, moved, units in self._probes(lambda probe: probe.guard is None):
            dt, hours = self.example.shared["probes"].dt, load.hours_per_time_unit
            off = np.abs(moved.drift - probe.flow) * dt / (COURANT_NUMBER * probe.width)
            axis = off.argmax()
            demand(
                off[axis] <= SPEED_ERROR,
                f"For {units}, the mean {load.states[axis].name} moves by "
                f"{moved.drift[axis] * hours:.4g}, and the flow is {probe.flow[axis] * hours:.4g}",
            )

    def linearity(self) -> None:
        (one, other), after = self._spikes
        off = np.abs(self._step(3 * one) / 3 - after[0]).sum()
        demand(off <= ROUNDING, f"A step of 3 q is {off:.3g} off 3 times that of q")
        if self.scheme.linear:
            off = np.abs(self._step(one + other) - sum(after)).sum() / 2
            demand(off <= ROUNDING, f"A step of two densities is {off:.3g} off the sum of theirs")
        if self.example.scaled:
            super().linearity()

    def output_step(self) -> None:
        """With a row at each step, until an event cuts a step or a ramp is held in stairs."""
        scenario, step = self.example.scenario, self._runs[0].grid.usual_step
        steps = events(scenario) / step
        uneven = step * steps[np.abs(steps - steps.round()) > 1e-6]
        ramps = [own.times[own.slopes != 0] for own in scenario.inputs.values() if own.linear]
        end = np.concatenate([uneven, *ramps]).min(initial=np.inf)
        count, rows = round(scenario.output_step / step), int(scenario.times.searchsorted(end))
        judge_only_if(count > 1 and rows > 1)
        self.same_with_more_rows(count, 1e-6, rows)

    def convergence(self) -> None:
        def distance(run: GridRun) -> float:
            # Units that all switch right on a row are half there on any grid, hence the median.
            return float(np.median(self.example.differences(run.result[0], self.example.run[0])))

        self._vanishes(distance, "The distance from the particles")

    def balances(self) -> None:
        def residual(run: GridRun) -> float:
            table, steppers = run.result
            return balances.residual(self.example, table, steppers[-1].integrals())

        balances.check_declaration(self.example)
        self._vanishes(residual, "What a balance leaves over")

    def unseen_inputs(self) -> None:
        """A loop over the matrices, on other random scenarios than gave the stated error."""
        judge_only_if(self.scheme.linear)
        measured, model = self.example.measured, self._runs[0].model
        truths = references(excitations(measured, measured.inputs.ranges, 3, stream=2))
        judge_only_if(truths)
        error = np.median([truth.error_of(_looped(model, truth.scenario)) for truth in truths])
        demand(
            error <= 3 * model.estimated_error + CLOSE,
            f"Under random inputs and broadcasts a model is {error:.1%} off the particles, "
            f"and states {model.estimated_error:.1%}",
        )

    def _vanishes(self, error: Callable[[GridRun], float], what: str) -> None:
        """Clusters, cells and step are refined together, until it is plain whether it does."""
        errors = [error(self._runs[0])]
        while errors[-1] > max(CLOSE, FALL * max(errors[:-1], default=0)):
            if len(errors) > 3:
                shown = ", ".join(f"{own:.1%}" for own in errors)
                demand(
                    errors[-1] < 0.9 * errors[-3], f"{what} does not fall on finer grids: {shown}"
                )
            judge_only_if(not self.example.scenario.solver.grid_keys)
            if len(self._runs) == len(errors):
                self._runs.append(GridRun(self.example, self.scheme, len(errors)))
            try:
                errors.append(error(self._runs[len(errors)]))
            except InputError:  # The finer grid is past a limit.
                raise NotJudged from None


def _looped(model: Model, scenario: Scenario) -> Table:
    """The rows of C, for a scenario whose inputs and commands all come on its rows."""
    q, rows = model.start, []
    for row in intervals(scenario, np.inf):
        inputs = scenario.inputs_at(row.time)
        q = model.switching(inputs) @ q
        for name, chance in row.commands.items():
            q = q + chance * (model.command(name, inputs) @ q - q)
        rows.append(model.output_matrix(inputs) @ q)
        after = scenario.inputs_at(row.time + row.dt)
        q = model.step(inputs) @ q + model.arrivals(row.time, inputs, next_inputs=after)
    return dict(zip(model.rows, np.transpose(rows), strict=True))


def _require_sums(name: str, sums: Floats, expected: float, tolerance: float) -> None:
    worst = np.abs(sums - expected).argmax()
    holds = abs(sums[worst] - expected) <= tolerance
    demand(holds, f"A column of {name} sums to {sums[worst]:.10g}, and not to {expected}")
