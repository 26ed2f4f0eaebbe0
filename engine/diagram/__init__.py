"""Reads a diagram file into blocks and wires, and infers their signals. It runs nothing."""

from senseloop.engine.diagram.circuit import Circuit, WiringAware, connect
from senseloop.engine.diagram.graph import graph_of
from senseloop.engine.diagram.library import STRUCTURAL, Library, components_in, extended
from senseloop.engine.diagram.loader import ENTRY_NAME, BuiltEntry, Environment, read_netlist
from senseloop.engine.diagram.netlist import Inport, Netlist, Source
from senseloop.engine.diagram.overrides import SECTIONS, locate, override
from senseloop.engine.diagram.sections import FORMAT, Sections, Simulation
from senseloop.engine.diagram.subsystem import DiagramFile, Subsystem
from senseloop.engine.diagram.variant import Variant, is_variant
from senseloop.engine.diagram.wires import WireReader, ends_of, links
from senseloop.engine.diagram.yaml_file import (
    parse_document,
    parse_value,
    plain_scalar,
    read_document,
)

__all__ = [
    "ENTRY_NAME", "FORMAT", "SECTIONS", "STRUCTURAL", "BuiltEntry", "Circuit", "DiagramFile",
    "Environment", "Inport", "Library", "Netlist", "Sections", "Simulation", "Source", "Subsystem",
    "Variant", "WireReader", "WiringAware", "components_in", "connect", "ends_of", "extended",
    "graph_of", "is_variant", "links", "locate", "override", "parse_document", "parse_value",
    "plain_scalar", "read_document", "read_netlist",
]  # fmt: skip
