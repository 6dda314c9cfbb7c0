"""Predict and control what a large population of electric loads does."""

# Each name is imported when it is first used, so that the command starts at once.
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hybridagg.control.controller import Controller as Controller
    from hybridagg.control.envelope import Envelope as Envelope
    from hybridagg.control.envelope import envelope as envelope
    from hybridagg.control.planning import Plan as Plan
    from hybridagg.control.planning import plan as plan
    from hybridagg.errors import InputError as InputError
    from hybridagg.errors import ResultWarning as ResultWarning
    from hybridagg.fitting.fit import fit as fit
    from hybridagg.fitting.result import Fit as Fit
    from hybridagg.linear.model import Model as Model
    from hybridagg.load.reader import define_load as define_load
    from hybridagg.load.reader import read_load as read_load
    from hybridagg.load.system import Load as Load
    from hybridagg.results.comparison import Comparison as Comparison
    from hybridagg.results.density import Density as Density
    from hybridagg.results.solution import Solution as Solution
    from hybridagg.scenario.reader import define_scenario as define_scenario
    from hybridagg.scenario.reader import read_scenario as read_scenario
    from hybridagg.scenario.scenario import Scenario as Scenario
    from hybridagg.scenario.stepping import Stepper as Stepper
    from hybridagg.solving import assemble as assemble
    from hybridagg.solving import make_stepper as make_stepper
    from hybridagg.solving import solve as solve
    from hybridagg.studies.comparing import compare as compare
    from hybridagg.studies.impact import Impact as Impact
    from hybridagg.studies.impact import impact as impact
    from hybridagg.studies.sweeping.result import Sweep as Sweep
    from hybridagg.studies.sweeping.sweep import sweep as sweep

__version__ = "0.2.0"

_HOMES = {
    "Comparison": "results.comparison",
    "Controller": "control.controller",
    "Density": "results.density",
    "Envelope": "control.envelope",
    "Fit": "fitting.result",
    "Impact": "studies.impact",
    "InputError": "errors",
    "Load": "load.system",
    "Model": "linear.model",
    "Plan": "control.planning",
    "ResultWarning": "errors",
    "Scenario": "scenario.scenario",
    "Solution": "results.solution",
    "Stepper": "scenario.stepping",
    "Sweep": "studies.sweeping.result",
    "assemble": "solving",
    "compare": "studies.comparing",
    "define_load": "load.reader",
    "define_scenario": "scenario.reader",
    "envelope": "control.envelope",
    "fit": "fitting.fit",
    "impact": "studies.impact",
    "make_stepper": "solving",
    "plan": "control.planning",
    "read_load": "load.reader",
    "read_scenario": "scenario.reader",
    "solve": "solving",
    "sweep": "studies.sweeping.sweep",
}

if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'hybridagg' has no attribute {name!r}")
        return getattr(import_module(f"hybridagg.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]
