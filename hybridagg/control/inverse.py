"""The one-step inverse: the broadcast under which a model draws a given power."""

from collections.abc import Mapping

from hybridagg.scenario.stepping import Stepper

_NO_EFFECT = 1e-9
"""A command that moves less than this share of the power is not sent."""


class Authority:
    """What commands can do to a model's output, `lead` periods from now (0 to 1).

    With None for `lead`, it is the output's mean over the period.
    """

    def __init__(
        self,
        model: Stepper,
        output: str,
        commands: tuple[str, ...],
        lead: float | None = 0.0,
        period: float = 0.0,
    ) -> None:
        self._model, self._output, self._lead, self._period = model, output, lead, period
        self.free = self._under({})
        """The output if nothing is sent."""
        alone = {name: self._under({name: 1.0}) for name in commands}
        self._up, self._down = self._ladder(alone, 1), self._ladder(alone, -1)
        self.highest = self._up[-1][1] if self._up else self.free
        self.lowest = self._down[-1][1] if self._down else self.free

    def commands_for(self, wanted: float) -> dict[str, float]:
        """The output is linear in each probability, so no search is needed."""
        commands, reached = {}, self.free
        for name, level in self._up if wanted > self.free else self._down:
            share = (wanted - reached) / (level - reached)
            if not share > 0:
                break
            commands[name], reached = min(share, 1.0), level
        return commands

    def _ladder(self, alone: Mapping[str, float], sign: int) -> list[tuple[str, float]]:
        """The commands that push one way, strongest first, with the output under all so far."""
        least = _NO_EFFECT * max(map(abs, [self.free, *alone.values()]))
        helpful = [name for name in alone if sign * (alone[name] - self.free) > least]
        rungs: dict[str, float] = {}
        reached = self.free
        for name in sorted(helpful, key=lambda name: -sign * alone[name]):
            level = self._under(dict.fromkeys([*rungs, name], 1.0)) if rungs else alone[name]
            if sign * (level - reached) > least:
                rungs[name] = reached = level
        return list(rungs.items())

    def _under(self, commands: Mapping[str, float]) -> float:
        trial = self._model.copy()
        trial.apply(None, commands)
        now = trial.read()[self._output]
        if self._lead == 0:
            return now
        before = trial.integrals()[self._output]
        trial.advance(self._period)
        if self._lead is None:
            return (trial.integrals()[self._output] - before) / self._period
        return now + self._lead * (trial.read()[self._output] - now)
