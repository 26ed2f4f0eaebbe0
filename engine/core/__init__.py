"""The block contract, and what blocks exchange: signals, clocks, timetables and recordings."""

from senseloop.engine.core.block import Block, Delay, NumericBlock, Port, sized
from senseloop.engine.core.channel_values import Spread, values_on
from senseloop.engine.core.clocks import (
    LIVE,
    NEVER,
    TIME_ROUNDING,
    Clock,
    count_reached,
    merge_times,
    periodic_times,
    rational,
)
from senseloop.engine.core.design import DesignStep, carry_out
from senseloop.engine.core.document import Document, Entry, Role
from senseloop.engine.core.recording import Recording, Series
from senseloop.engine.core.signals import Signal, channel_labels, check_size
from senseloop.engine.core.timetable import Horizon, Timetable
from senseloop.engine.core.tunables import (
    fingerprint,
    structure_and_values,
    tunable_attributes,
    with_symbols,
)

__all__ = [
    "LIVE", "NEVER", "TIME_ROUNDING", "Block", "Clock", "Delay", "DesignStep", "Document", "Entry",
    "Horizon", "NumericBlock", "Port", "Recording", "Role", "Series", "Signal", "Spread",
    "Timetable", "carry_out", "channel_labels", "check_size", "count_reached", "fingerprint",
    "merge_times", "periodic_times", "rational", "sized", "structure_and_values",
    "tunable_attributes", "values_on", "with_symbols",
]  # fmt: skip
