"""The bundled finite-volume schemes, and the names that a scheme of your own may rely on."""

from hybridagg.grid.mesh.parcels import Parcels, Transfers
from hybridagg.grid.operators import Operator, Product, runge_kutta, stable_steps
from hybridagg.grid.scheme import RateScheme, Semidiscrete, StepScheme
from hybridagg.grid.transport.boundary import enter
from hybridagg.grid.transport.characteristics import follow
from hybridagg.grid.transport.deposit import deposit
from hybridagg.grid.transport.field import Field, crossing_share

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
