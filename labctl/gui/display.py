"""Finds out whether a window can be opened. It starts no Qt, which aborts the process when it cannot."""

import ctypes
import os
import subprocess
import sys

from labctl import packages
from labctl.errors import InputError

PATIENCE = 30.0

_NO_SCREEN = ("offscreen", "minimal")
_NO_QT, _NO_LIBRARY, _NO_DISPLAY, _NO_FONT = 10, 11, 12, 13
# Qt blames libxcb-cursor for every failure of its X plug-in, so the probe loads the plug-in to tell.
_PROBE = f"""
import ctypes, os, sys

def fail(code, why):
    print(why, flush=True)
    os._exit(code)

try:
    from PySide6 import QtCore, QtGui, QtWidgets
except ModuleNotFoundError as error:
    fail({_NO_QT}, error)
except ImportError as error:
    fail({_NO_LIBRARY}, error)

def heard(kind, context, text):
    if kind == QtCore.QtMsgType.QtFatalMsg:
        plugins = QtCore.QLibraryInfo.path(QtCore.QLibraryInfo.LibraryPath.PluginsPath)
        plugin = os.path.join(plugins, "platforms", "libqxcb.so")
        try:
            if os.path.exists(plugin):
                ctypes.CDLL(plugin)
        except OSError as error:
            fail({_NO_LIBRARY}, error)
        fail({_NO_DISPLAY}, "")

QtCore.qInstallMessageHandler(heard)
application = QtWidgets.QApplication(["labctl", *sys.argv[1:]])
if sys.platform == "linux" and not QtGui.QFontDatabase.families():
    fail({_NO_FONT}, "no font is installed")
os._exit(0)
"""


def has_display() -> bool:
    """Whether the environment names a screen. `check_window` finds out if it works."""
    if os.environ.get("QT_QPA_PLATFORM", "").partition(":")[0].lower() in _NO_SCREEN:
        return False
    if sys.platform in ("win32", "darwin"):
        return True
    return bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def check_drawing() -> None:
    """As `check_window` off screen, but with no second process where Qt is seen to load."""
    try:
        from PySide6 import QtCore, QtWidgets  # noqa: F401

        if sys.platform == "linux":
            plugins = QtCore.QLibraryInfo.path(QtCore.QLibraryInfo.LibraryPath.PluginsPath)
            ctypes.CDLL(f"{plugins}/platforms/libqoffscreen.so")
    except (ImportError, OSError):
        check_window(offscreen=True)


def check_window(offscreen: bool = False) -> None:
    """Refuse, with the remedy, if Qt cannot open a window; or with `offscreen`, if it cannot draw one."""
    otherwise = "" if offscreen else ", or use --headless"
    if not offscreen and not has_display():
        raise InputError("there is no display for a window; run this on a desktop, or use --headless")
    # -P keeps a stray module in the working folder out of the probe.
    command = [sys.executable, "-P", "-c", _PROBE, *(["-platform", "offscreen"] if offscreen else [])]
    try:
        probe = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=PATIENCE,
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"Qt did not start within {PATIENCE:g} s; check the display{otherwise}") from None
    if probe.returncode == 0:
        return
    lines = (probe.stdout.strip() or probe.stderr.strip()).splitlines()
    cause = lines[-1][:300] if lines else f"Qt ended with status {probe.returncode}"
    if probe.returncode == _NO_DISPLAY:
        names = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
        settings = ", ".join(f"{name}={os.environ[name]}" for name in names if os.environ.get(name))
        raise InputError(
            f"the display cannot be opened ({settings or 'no desktop'}); run this on a desktop{otherwise}"
        )
    if probe.returncode in (_NO_LIBRARY, _NO_FONT) and sys.platform == "linux":
        needed = [*packages.DRAWING_LIBRARIES, packages.FONT, *([] if offscreen else packages.X_LIBRARIES)]
        raise InputError(
            f"the window lacks a system package ({cause}); on Debian or Ubuntu, run the command below"
            f"{otherwise}\n  {packages.apt_command(needed)}"
        )
    if probe.returncode == _NO_QT:
        raise InputError(packages.not_installed("PySide6", "the window"))
    reinstall = packages.install_command("PySide6", again=True)
    raise InputError(
        f"Qt cannot be used ({cause}); install it again with the command below{otherwise}\n  {reinstall}"
    )
