"""Ways to bring a controller's model into line with the measured power."""

from collections.abc import Mapping

from hybridagg.control.inverse import Authority
from hybridagg.scenario.stepping import Stepper

ESTIMATORS = ("offset", "correction", "kalman", "none")
_MEMORY = 30
"""Over about this many measurements the drift between plant and model is judged."""


class Estimator:
    """A model that ignores measurements. The others build on it."""

    def __init__(self, model: Stepper, output: str, commands: tuple[str, ...]) -> None:
        self.model, self.output, self.commands = model, output, commands
        self.offset = 0.0
        """What the plant is thought to draw beyond the model."""

    @property
    def power(self) -> float:
        return self.model.read()[self.output] + self.offset

    def apply(self, inputs: Mapping[str, float], commands: Mapping[str, float]) -> None:
        self.model.apply(inputs, commands)

    def advance(self, dt: float) -> None:
        self.model.advance(dt)

    def correct(self, surprise: float, variance: float) -> None:
        """Take in a measurement that is `surprise` above the estimate, with this error variance."""


class Offset(Estimator):
    """Leaves the density alone, and follows the gap to the measurement as a random walk."""

    _seen, _mean_square = 0, 0.0

    def correct(self, surprise: float, variance: float) -> None:
        self.offset += self._gain(surprise, variance) * surprise

    def _gain(self, surprise: float, variance: float) -> float:
        """Kalman's gain is the share of the surprises' variance that is not the meter's."""
        self._seen += 1
        self._mean_square += (surprise**2 - self._mean_square) / min(self._seen, _MEMORY)
        return max(1 - variance / self._mean_square, 0.1) if self._mean_square else 1.0


class Correction(Offset):
    """Switches units in the model until it draws the measured power, as the PNNL report does.

    They switch as under a command. What no command could explain stays as an offset.
    """

    def correct(self, surprise: float, variance: float) -> None:
        believed = self.power + self._gain(surprise, variance) * surprise
        authority = Authority(self.model, self.output, self.commands)
        self.model.apply(None, authority.commands_for(believed))
        self.offset += believed - self.power
