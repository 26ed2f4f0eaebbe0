"""What blocks without inputs share."""

from abc import ABC
from collections.abc import Sequence

from senseloop.engine.core import Block, Port


class Source(Block, ABC):
    def input_ports(self) -> Sequence[Port]:
        return ()
