"""What the control loop knows of each instrument: its channels, its newest readings and its health."""

import math
from collections import deque
from collections.abc import Sequence

from labctl.engine.hardware.blocks import Bounded
from labctl.engine.hardware.worker import Worker
from labctl.rig.calibration import Convert
from labctl.rig.model import Rig

NAN = math.nan
#: How many recent sweeps are kept, for zeroing and for the noise.
RECENT = 25

#: An instrument that is down, and since when.
Outage = tuple[str, float]


class LiveChannel:
    """A channel that is calibrated as it is read, with its two readings before the newest."""

    __slots__ = ("column", "convert", "filters", "name", "old", "older")

    def __init__(self, name: str, column: int, convert: Convert, filters: bool) -> None:
        self.name = name
        self.column = column
        self.convert = convert
        self.filters = filters
        self.old = self.older = NAN


class Feed:
    """What the control loop knows of one worker."""

    def __init__(self, worker: Worker, rig: Rig, stream: int | None) -> None:
        self.worker, self.name, self.stream = worker, worker.name, stream
        spec = worker.spec
        self.blank = [NAN] * len(spec.inputs)
        self.raw: Sequence[float] = self.blank
        self.recent: deque[Sequence[float]] = deque(maxlen=RECENT)
        self.columns = [f"{spec.name}.{item.port}" for item in spec.inputs]
        self.ports = {item.port: column for column, item in enumerate(spec.inputs)}
        #: (column, convert without zero, low, high) where a reading can be out of range.
        self.ranged: list[tuple[int, Convert, float, float]] = []
        for channel in rig.channels.values():
            if channel.instrument == spec.name:
                column = rig.column(spec.name, channel.port)
                self.columns[column] = channel.name
                if channel.range or channel.calibration.kind == "table":
                    self.ranged.append(
                        (column, channel.calibration.converter(), *(channel.range or (-1e300, 1e300)))
                    )
        #: The channels that the engine uses; and those, derived ones too, whose every reading is checked.
        self.live: list[LiveChannel] = []
        self.limited: list[str] = []
        #: For blocks: each live channel's column and calibration, and each limited channel's bounds.
        self.converters: dict[str, tuple[int, Convert]] = {}
        self.bounded: list[Bounded] = []
        #: Of a block, the engine acts on one row in so many, which are about a tick apart.
        self.stride = max(round(1 / rig.control_rate / spec.period), 1) if spec.period else 1
        self.drift_due: float | None = None
        self.online = False
        self.identity = self.detail = ""
        self.down_since: float | None = None
        self.last_sweep = self.last_time = -math.inf
        self.fresh_until = math.inf
        self.patience = math.inf if spec.period is None or not spec.inputs else 3 * spec.period + 0.5
        self.patience = getattr(worker.driver, "stale_after", self.patience)
        self.bad: dict[int, str] = {}
        self.scanned = self.failures = 0

    @property
    def outage(self) -> Outage | None:
        return None if self.down_since is None else (self.name, self.down_since)
