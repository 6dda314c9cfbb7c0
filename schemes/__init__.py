"""The bundled finite-volume schemes, and the names that a scheme of your own may rely on."""

from hybridagg.density.characteristics import follow
from hybridagg.density.crossing import crossing_share, enter
from hybridagg.density.deposit import deposit
from hybridagg.density.field import Field
from hybridagg.density.operators import Operator, Product, runge_kutta, stable_steps
from hybridagg.density.parcels import Parcels, Transfers
from hybridagg.density.scheme import RateScheme, Semidiscrete, StepScheme

__all__ = [
    "Field",
    "Operator",
    "Parcels",
    "Product",
    "RateScheme",
    "Semidiscrete",
    "StepScheme",
    "Transfers",
    "crossing_share",
    "deposit",
    "enter",
    "follow",
    "runge_kutta",
    "stable_steps",
]
