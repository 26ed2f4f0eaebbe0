"""The tubular reactor with recycle of Alonso, Kevrekidis, Banga and Frouzakis (2004)."""

from typing import Annotated, Any

from pydantic import Field

from senseloop.blocks.plants.built_in import BuiltInPlant
from senseloop.blocks.plants.reaction_diffusion import Nodes, ReactionDiffusion
from senseloop.engine.parameters import NonNegativeNumber, Number, PositiveNumber


class TubularReactor(BuiltInPlant):
    """An exothermic reaction in a cooled tube with recycle, in deviation variables on 0 < z < 1.

    C_t = C_zz / Pe - C_z - q and T_t = T_zz / Pe - T_z + B_T q + β (T_c - T), where
    q = B_C (1 + C) exp(γ T / (1 + T)). With the defaults it settles on a limit cycle.
    """

    nodes: Nodes = Field(61, description="Number of evenly spaced nodes.")
    upwind: bool = Field(False, description="As for a ReactionDiffusion, at a high `peclet`.")
    recycle: Annotated[Number, Field(ge=0, le=1)] = Field(
        0.5, description="Share r of the inflow that comes from the outlet."
    )
    peclet: PositiveNumber = Field(7, description="Peclet number Pe, for mass and heat.")
    damkohler: NonNegativeNumber = Field(0.1, description="Damköhler number B_C.")
    heat_of_reaction: Number = Field(2.5, description="Adiabatic temperature rise B_T.")
    activation_energy: Number = Field(10, description="Activation energy γ.")
    heat_transfer: NonNegativeNumber = Field(2, description="Heat transfer coefficient β.")
    initial_concentration: Number = Field(0, description="C at the start, all along.")
    initial_temperature: Number = Field(0, description="T at the start, all along.")

    def build(self, constants: dict[str, Any]) -> ReactionDiffusion:
        def field(name: str, quantity: str) -> dict[str, Any]:
            return {
                "diffusion": "1 / peclet",
                "initial": f"initial_{quantity}",
                "left": {"inflow": f"(1 - recycle) * feed_{quantity} + recycle * outlet({name})"},
            }

        return ReactionDiffusion.model_validate(
            {
                "length": 1,
                "nodes": self.nodes,
                "upwind": self.upwind,
                "velocity": 1,
                "inputs": {
                    "feed_concentration": 0,
                    "feed_temperature": 0,
                    "coolant_temperature": 0,
                },
                "constants": constants,
                "fields": {"C": field("C", "concentration"), "T": field("T", "temperature")},
                "reactions": {
                    "conversion": {
                        "rate": "damkohler * (1 + C) * exp(activation_energy * T / (1 + T))",
                        "yields": {"C": -1, "T": "heat_of_reaction"},
                    }
                },
                "exchange": {
                    "T": {"coefficient": "heat_transfer", "surroundings": "coolant_temperature"}
                },
            }
        )
