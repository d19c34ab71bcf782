"""Makes docs/window.png: the window, part of the way through a simulated run of the exterior-joint example.

python docs/screenshot.py
"""

import tempfile
import time
from pathlib import Path

from PIL import Image
from PySide6.QtCore import QSize

from labctl.examples import write_example
from labctl.gui.app import application
from labctl.gui.engine_process import EngineProcess
from labctl.gui.opening import attach
from labctl.gui.window import Window

SIZE = QSize(1920, 1080)
#: The picture is taken in this cycle, once the displacement has passed this many inches.
CYCLE, DISPLACEMENT = 5, -2.7
PATIENCE = 300.0


def photograph(folder: Path, picture: Path) -> None:
    write_example("exterior-joint", folder)
    files = [str(folder / name) for name in ("rig.toml", "protocol.toml")]
    flags = ["--sim", "--speed=30", "--fault=open-gauge:hoop_3@cycle2", f"--out={folder / 'run'}"]
    qt, deadline = application(offscreen=True), time.monotonic() + PATIENCE
    engine = EngineProcess(["run", *files, *flags], folder / "run")
    try:
        while not engine.is_up():
            time.sleep(0.05)
        window = Window(opened := attach(engine), size=SIZE)
        window.show()
        window.start()
        opened.driver.attached.wait(PATIENCE)
        opened.driver.send("continue")
        while window.scene.status.get("cycle") != CYCLE or not window.scene.point[0] < DISPLACEMENT:
            if time.monotonic() > deadline:
                raise TimeoutError(f"the run is {window.scene.state}, and has not reached cycle {CYCLE}")
            qt.processEvents()
            time.sleep(0.005)
        window.settle()
        window.grab().save(str(folder / "whole.png"))
        window.close_now()
        with Image.open(folder / "whole.png") as whole:  # 256 colours make it a third of the size
            whole.convert("RGB").quantize(method=Image.Quantize.FASTOCTREE).save(picture, optimize=True)
    finally:
        engine.process.kill()
        engine.process.wait()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        photograph(Path(scratch), Path(__file__).with_name("window.png"))
