"""Follow each cell along the flow for a whole step, and share it out where it lands."""

from hybridagg.grid.mesh.parcels import Parcels, Transfers
from hybridagg.grid.scheme import StepScheme
from hybridagg.grid.transport.characteristics import follow
from hybridagg.grid.transport.deposit import deposit
from hybridagg.grid.transport.field import Field


class Characteristic(StepScheme):
    """Upwind along the characteristics, with no CFL limit and little diffusion."""

    name = "characteristic"

    def carry(self, field: Field, cells: list[Parcels], dt: float) -> Transfers:
        setting_out = [batch.but(left=batch.left + dt) for batch in cells]
        return deposit(field, follow(field, setting_out, dt))
