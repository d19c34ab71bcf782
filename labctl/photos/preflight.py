"""What preflight says of each camera. It runs none of them."""

import json
import shutil
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from labctl import units
from labctl.packages import not_installed
from labctl.photos.programs import program_path, without_passwords
from labctl.photos.stream import password_variable
from labctl.rig.cameras import Camera
from labctl.rig.model import Rig


def _literal(text: str) -> str:
    """In quotes, with nothing in it that could move a terminal's cursor or hide a word."""
    return json.dumps(text, ensure_ascii=not text.isprintable())


def action_of(camera: Camera) -> str:
    """What it does for each picture, in full."""
    if camera.trigger:
        return f"sets {camera.trigger} high for {camera.pulse:g} s"
    if camera.stream:
        kind = f" as {_literal(camera.format)}" if camera.format else ""
        return f"reads {_literal(without_passwords(camera.stream))}{kind}"
    return f"runs [{', '.join(map(_literal, camera.command))}]"


def describe_camera(camera: Camera, simulated: bool) -> str:
    times = [f"at {word.replace('start', 'the start').replace('-', ' ')}" for word in camera.occasions]
    if camera.period:
        times.append(f"every {units.duration(camera.period)}")
    text = f"{camera.name}: {' and '.join(times)}, {action_of(camera)}"
    if simulated and not camera.trigger:
        text += "; in simulation, labctl draws a placeholder picture instead"
    return text


def doubts(camera: Camera, rig: Rig, monitor: bool) -> Iterator[str]:
    """What would keep it from taking its pictures."""
    home = Path(rig.file).parent
    if camera.command and not shutil.which(program_path(camera.command[0], home)):
        program = _literal(camera.command[0])
        yield f"{camera.name}: there is no program {program}; install it, or give its path"
    if camera.stream and find_spec("av") is None:
        yield not_installed("av", f"{camera.name}: a stream")
    if without_passwords(camera.stream) != camera.stream:
        yield (
            f"{camera.name}: its password will be copied into the record with the rig file; "
            f"write user@ in the address, and put the password in {password_variable(camera.name)}"
        )
    if monitor and not (camera.period or rig.monitoring.signal or camera.shoots_at("operator")):
        yield (
            f"{camera.name}: this monitor looks for no peaks or zeros, so the camera takes no "
            'photos there; give a period, such as at = "30 s"'
        )
