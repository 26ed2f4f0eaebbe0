"""The block contract, and what blocks exchange: signals, clocks, timetables and recordings."""

from senseloop.engine.core.block import Block, NumericBlock, Port, TraceContext, sized
from senseloop.engine.core.channel_values import (
    ChannelLimits,
    ChannelNumbers,
    ChannelSizes,
    ChannelValues,
)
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
from senseloop.engine.core.design import DesignStep
from senseloop.engine.core.document import Document, Entry, Role
from senseloop.engine.core.interfaces import (
    Alarming,
    Delay,
    Delaying,
    Following,
    HasAuxiliaries,
    HasConstants,
    Interface,
    Jumping,
    StartsSteady,
)
from senseloop.engine.core.readings import (
    Announced,
    Joined,
    Lagging,
    Logged,
    Readings,
    Sampled,
    Times,
    Timing,
    delayed,
    fixed_lag,
    held,
    sensed,
)
from senseloop.engine.core.reporting import Logging, PostProcessing, Recording, Series, reports
from senseloop.engine.core.signals import Signal, channel_labels, check_size
from senseloop.engine.core.timetable import Horizon, NoiseFree, Timetable
from senseloop.engine.core.tunables import (
    fingerprint,
    structure_and_values,
    tunable_attributes,
    user_classes,
    with_symbols,
)

__all__ = [
    "LIVE", "NEVER", "TIME_ROUNDING", "Alarming", "Announced", "Block", "ChannelLimits",
    "ChannelNumbers", "ChannelSizes", "ChannelValues", "Clock", "Delay", "Delaying", "DesignStep",
    "Document", "Entry", "Following", "HasAuxiliaries", "HasConstants", "Horizon", "Interface",
    "Joined", "Jumping", "Lagging", "Logged", "Logging", "NoiseFree", "NumericBlock", "Port",
    "PostProcessing", "Readings", "Recording", "Role", "Sampled", "Series", "Signal",
    "StartsSteady", "Times", "Timetable", "Timing", "TraceContext", "channel_labels", "check_size",
    "count_reached", "delayed", "fingerprint", "fixed_lag", "held", "merge_times", "periodic_times",
    "rational", "reports", "sensed", "sized", "structure_and_values", "tunable_attributes",
    "user_classes", "with_symbols",
]  # fmt: skip
