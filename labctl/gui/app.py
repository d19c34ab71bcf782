"""Starts Qt, and shows a window or saves its picture. Call `display.check_window` before importing this."""

import gc
import os
import signal
import sys
from pathlib import Path

from PySide6.QtCore import QSettings, QTimer, qInstallMessageHandler
from PySide6.QtGui import QFont, QFontDatabase
from PySide6.QtWidgets import QApplication, QWidget

from labctl.errors import InputError
from labctl.gui.display import check_window
from labctl.gui.opening import Opened
from labctl.gui.order_sender import OrderSender
from labctl.gui.window import Window


def _offscreen_message(kind: object, context: object, text: str) -> None:
    if "propagateSizeHints" not in text:  # said of every window, and of no consequence
        print(text, file=sys.stderr)


def application(offscreen: bool = False) -> QApplication:
    if not isinstance(running := QApplication.instance(), QApplication):
        if offscreen:
            qInstallMessageHandler(_offscreen_message)
        if offscreen and sys.platform == "win32":  # there, the off-screen platform finds no fonts by itself
            os.environ.setdefault(
                "QT_QPA_FONTDIR", str(Path(os.environ.get("WINDIR", "C:/Windows"), "Fonts"))
            )
        running = QApplication(["labctl", *(["-platform", "offscreen"] if offscreen else [])])
        running.setStyle("Fusion")
        if sys.platform == "win32":
            running.setFont(QFont("Segoe UI"))
    return running


def save_picture(window: QWidget, file: Path) -> None:
    picture = window.grab()
    if not picture.save(str(file)):
        raise InputError(f"{file}: cannot be written; name a file in a folder that you may write to")


def user_settings() -> QSettings:
    """A plain file on every system, never the Windows registry."""
    return QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "labctl", "window")


def screenshot(opened: Opened, file: Path) -> None:
    """Off screen and without the user's settings: it needs no display, and looks the same on each."""
    application(offscreen=True)
    if not QFontDatabase.families():
        check_window(offscreen=True)
    window = Window(opened)
    try:
        window.show()
        window.settle()
        save_picture(window, file)
    finally:
        window.close_now()


def open_launcher(picture: Path | None = None) -> None:
    """`labctl gui`."""
    from labctl.gui.launcher.dialog import Launcher

    application(offscreen=picture is not None)
    launcher = Launcher(None if picture else user_settings())
    if picture:
        save_picture(launcher, picture)
        return
    before = signal.signal(signal.SIGINT, lambda *_: launcher.reject())
    wake = QTimer(launcher, interval=200)  # Python hears a signal only when it runs
    wake.timeout.connect(lambda: None)
    wake.start()
    try:
        launcher.exec()
    finally:
        signal.signal(signal.SIGINT, before)
    if launcher.opened:
        show_window(launcher.opened)


def show_window(opened: Opened) -> None:
    """Until the user closes it."""
    qt, driver = application(), opened.driver
    screen = qt.primaryScreen().availableGeometry()
    window = Window(opened, user_settings(), screen.size())
    window.setGeometry(screen)  # where no window manager maximises it
    window.showMaximized()
    window.start()
    gc.freeze()  # a full collection over Qt's many wrappers would drop frames
    # Ctrl-C in the engine's terminal reaches the operator's window too, but is meant for the engine.
    operator = isinstance(driver, OrderSender) and driver.operator
    before = signal.signal(signal.SIGINT, signal.SIG_IGN if operator else lambda *_: qt.exit())
    try:
        qt.exec()
    finally:
        signal.signal(signal.SIGINT, before)
        window.close_now()
