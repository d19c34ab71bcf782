"""The rig's cameras, as the engine uses them."""

import math
from collections.abc import Iterable
from pathlib import Path

from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.errors import InputError
from labctl.photos.cameras import Cameras, Log, PhotoMoment, shots_taken
from labctl.photos.preflight import action_of
from labctl.record.status import Event


class Photography:
    """Owns which cameras may shoot. One that runs a program from a record waits to be confirmed."""

    def __init__(
        self, hardware: ConnectedRig, run: Path, log: Log, earlier: Iterable[Event], confirmed: bool
    ) -> None:
        """`earlier` is the log of the run so far."""
        self._hardware = hardware
        rig = hardware.rig
        self._channels = rig.loop_channels()
        if rig.cameras:
            hardware.acquisition.need(name for name in self._channels if name)
        self.cameras = Cameras(
            run,
            Path(rig.file).parent,
            hardware.sim is not None,
            log,
            hardware.wiring.write_line,
            shots_taken(run, earlier),
        )
        self._unconfirmed = [camera for camera in rig.cameras.values() if not camera.trigger]
        for camera in rig.cameras.values():
            if camera.trigger:
                self.cameras.add(camera)
        if confirmed and self._unconfirmed:
            self.confirm()

    def confirm(self) -> str:
        if not self._unconfirmed:
            raise InputError("no camera is waiting to be confirmed")
        confirmed = self._unconfirmed
        self._unconfirmed = []
        for camera in confirmed:
            self.cameras.add(camera)
        return "; ".join(f"{camera.name} {action_of(camera)}" for camera in confirmed)

    def offers(self) -> list[str]:
        return ["cameras"] if self._unconfirmed else []

    def warnings(self) -> list[str]:
        off = [f"camera {camera.name} is off until you confirm it" for camera in self._unconfirmed]
        return off + self.cameras.warnings()

    def moment(self, now: float, load_point: int, cycle: int) -> PhotoMoment:
        values = self._hardware.values
        displacement, force = (values.get(name or "", math.nan) for name in self._channels)
        return PhotoMoment(now, load_point, cycle, displacement, force)
