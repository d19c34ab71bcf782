"""What a test asks of Windows. Elsewhere it does nothing. It has been tested only against a fake kernel32."""

import ctypes
import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

log = logging.getLogger(__name__)

ES_CONTINUOUS = 0x80000000
ES_SYSTEM_REQUIRED = 0x1
ES_DISPLAY_REQUIRED = 0x2
STD_INPUT_HANDLE = -10
ENABLE_QUICK_EDIT_MODE = 0x40
ENABLE_EXTENDED_FLAGS = 0x80
#: The console was closed, the user logged off, or the PC is shutting down.
CLOSING_EVENTS = (2, 5, 6)
#: Windows ends the process 5 s after its console is closed, or as soon as the handler returns.
GRACE = 4.5

_Handler = getattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE)(ctypes.c_int, ctypes.c_uint)


def _kernel32() -> Any:
    if sys.platform == "win32":
        kernel = ctypes.WinDLL("kernel32")
        kernel.GetStdHandle.restype = ctypes.c_void_p
        return kernel
    else:
        return None


@contextmanager
def protect_test(on_close: Callable[[], None]) -> Iterator[None]:
    """Keep the PC awake and the console drawing, and call `on_close` if the console is closed.

    Windows then ends the process whatever it does. That is put off until this block is left, for up to
    `GRACE` seconds, so `on_close` should make the engine hold and close its record.
    """
    kernel = _kernel32()
    with ExitStack() as undo:
        if kernel is not None:
            _stay_awake(kernel, undo)
            _switch_off_quick_edit(kernel, undo)
            _handle_closing(kernel, undo, on_close)
        yield


def _stay_awake(kernel: Any, undo: ExitStack) -> None:
    awake = ES_CONTINUOUS | ES_SYSTEM_REQUIRED | ES_DISPLAY_REQUIRED
    if not kernel.SetThreadExecutionState(ctypes.c_uint(awake)):
        log.warning("Windows would not keep the PC awake; switch sleep off in its power settings")
    undo.callback(kernel.SetThreadExecutionState, ctypes.c_uint(ES_CONTINUOUS))


def _switch_off_quick_edit(kernel: Any, undo: ExitStack) -> None:
    """With QuickEdit, one click in the console stops its output, and Ctrl-C then only copies."""
    console = ctypes.c_void_p(kernel.GetStdHandle(STD_INPUT_HANDLE))
    mode = ctypes.c_uint()
    if not kernel.GetConsoleMode(console, ctypes.pointer(mode)):
        return  # there is no console
    # Windows ignores the QuickEdit bit unless the extended flags come with it.
    before = mode.value | ENABLE_EXTENDED_FLAGS
    kernel.SetConsoleMode(console, before & ~ENABLE_QUICK_EDIT_MODE)
    undo.callback(kernel.SetConsoleMode, console, before)


def _handle_closing(kernel: Any, undo: ExitStack, on_close: Callable[[], None]) -> None:
    ended = threading.Event()

    def handle(event: int) -> int:
        if event not in CLOSING_EVENTS:
            return 0  # Ctrl-C and Ctrl-Break go on to Python's own handlers
        on_close()
        ended.wait(GRACE)
        return 1

    handler = _Handler(handle)
    kernel.SetConsoleCtrlHandler(handler, 1)
    undo.callback(kernel.SetConsoleCtrlHandler, handler, 0)
    undo.callback(ended.set)
