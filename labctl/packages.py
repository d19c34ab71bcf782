"""What to tell a user when a package is missing: the command that installs it on this computer.

bootstrap.py reads this before anything is installed, so it imports only the standard library.
"""

import os
import shlex
import shutil
import sys
from collections.abc import Iterable
from importlib.util import find_spec

#: Each module that labctl imports, and the name under which pip knows it.
PACKAGES = {
    "apprise": "apprise",
    "av": "av",
    "h5py": "h5py",
    "ifaddr": "ifaddr",
    "jinja2": "jinja2",
    "markupsafe": "markupsafe",
    "matplotlib": "matplotlib",
    "nidaqmx": "nidaqmx",
    "nptdms": "npTDMS",
    "numpy": "numpy",
    "openseespy": "openseespy",
    "pandas": "pandas",
    "PIL": "Pillow",
    "pint": "pint",
    "pyarrow": "pyarrow",
    "pydantic": "pydantic",
    "pymodbus": "pymodbus",
    "pyqtgraph": "pyqtgraph",
    "PySide6": "PySide6-Essentials",
    "pytest": "pytest",
    "python_calamine": "python-calamine",
    "pyvisa": "pyvisa",
    "pyvisa_py": "pyvisa-py",
    "rich": "rich",
    "scipy": "scipy",
    "segno": "segno",
    "serial": "pyserial",
    "starlette": "starlette",
    "typer": "typer",
    "uvicorn": "uvicorn",
    "xlsxwriter": "XlsxWriter",
}

#: The Debian packages that Qt needs to draw at all, and the library that each one brings.
DRAWING_LIBRARIES = {
    "libegl1": "libEGL.so.1",
    "libgl1": "libGL.so.1",
    "libx11-6": "libX11.so.6",
    "libxkbcommon0": "libxkbcommon.so.0",
    "libdbus-1-3": "libdbus-1.so.3",
    "libfontconfig1": "libfontconfig.so.1",
    "libfreetype6": "libfreetype.so.6",
    "libglib2.0-0": "libglib-2.0.so.0",
}
#: What it also needs for a real X window.
X_LIBRARIES = {
    "libx11-xcb1": "libX11-xcb.so.1",
    "libxcb-cursor0": "libxcb-cursor.so.0",
    "libxcb-icccm4": "libxcb-icccm.so.4",
    "libxcb-image0": "libxcb-image.so.0",
    "libxcb-keysyms1": "libxcb-keysyms.so.1",
    "libxcb-randr0": "libxcb-randr.so.0",
    "libxcb-render0": "libxcb-render.so.0",
    "libxcb-render-util0": "libxcb-render-util.so.0",
    "libxcb-shape0": "libxcb-shape.so.0",
    "libxcb-shm0": "libxcb-shm.so.0",
    "libxcb-sync1": "libxcb-sync.so.1",
    "libxcb-util1": "libxcb-util.so.1",
    "libxcb-xfixes0": "libxcb-xfixes.so.0",
    "libxcb-xkb1": "libxcb-xkb.so.1",
    "libxkbcommon-x11-0": "libxkbcommon-x11.so.0",
}
FONT = "fonts-dejavu-core"


def _this_python() -> str:
    """As it is typed in a terminal. A bare `pip` may belong to another Python."""
    found = shutil.which("python")
    if found and os.path.normcase(found) == os.path.normcase(sys.executable):
        return "python"
    if sys.platform == "win32":
        return f'"{sys.executable}"' if " " in sys.executable else sys.executable
    return shlex.quote(sys.executable)


def install_command(module: str, again: bool = False) -> str:
    """The command that installs a module where labctl runs. With `again`, it replaces a broken copy."""
    words = f"--force-reinstall {PACKAGES[module]}" if again else PACKAGES[module]
    if find_spec("pip") is None:  # uv makes environments without it
        return f"uv pip install {words} --python {_this_python()}"
    return f"{_this_python()} -m pip install {words}"


def apt_command(packages: Iterable[str]) -> str:
    return f"sudo apt-get install {' '.join(packages)}"


def not_installed(module: str, user: str) -> str:
    """The whole message. `user` is what needs the module, such as "a film"."""
    return (
        f"{user} needs the package {PACKAGES[module]}, which is not installed; "
        f"to install it, run: {install_command(module)}"
    )


def missing_module(error: ImportError) -> str | None:
    """The module of `PACKAGES` whose absence caused this error, if that is the cause."""
    module = (error.name or "").partition(".")[0]
    if isinstance(error, ModuleNotFoundError) and module in PACKAGES and sys.modules.get(module) is None:
        return module
    return None
