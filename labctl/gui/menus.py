"""The menu bar. Nothing in it commands the engine."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Protocol

from PySide6.QtGui import QAction
from PySide6.QtWidgets import QMenu, QMenuBar, QWidget

from labctl.errors import InputError
from labctl.gui.column_chooser import ColumnChooser
from labctl.gui.controls.buttons import Controls
from labctl.gui.controls.finishing import Finishing
from labctl.gui.controls.phone import Phone
from labctl.gui.controls.question import Question
from labctl.gui.opening import SourceChoice, open_earlier
from labctl.gui.panels.workspace import Workspace
from labctl.gui.plot.loop import LAYERS
from labctl.gui.plot.view import LoopView
from labctl.gui.widgets import choose_file

LIVE_KEYS = (
    "Esc holds, whatever has the focus, and so does Space unless you are typing. Ctrl+N: a note. "
    "The wheel zooms, a drag pans and a double click shows all. Ctrl+S: a picture. F11: full screen."
)
REPLAY_KEYS = (
    "Space plays and pauses. Left and Right step by load point, Page Up and Page Down by cycle, Home "
    "and End to the ends. The wheel zooms, a drag pans and a double click shows all. Ctrl+S: a picture."
)


class MenuOwner(Protocol):
    """What the menus need of the window."""

    question: Question
    loop_view: LoopView
    workspace: Workspace
    controls: Controls | None
    finishing: Finishing | None
    phone: Phone | None
    theme: str

    def menuBar(self) -> QMenuBar: ...

    def save(self, part: QWidget, file: Path) -> None: ...

    def use_specimen(self, file: Path) -> None: ...

    def set_theme(self, name: str) -> None: ...

    def choose_readouts(self) -> None: ...

    def reset_layout(self) -> None: ...


def build_menus(window: MenuOwner) -> dict[str, QAction]:
    """Its actions, by their text."""
    actions: dict[str, QAction] = {}
    bar, workspace, plot = window.menuBar(), window.workspace, window.loop_view.plot
    frame = bar.window()
    bar.setNativeMenuBar(False)
    file, view, panels, about = (bar.addMenu(name) for name in ("&File", "&View", "&Panels", "&Help"))

    def item(menu: QMenu, text: str, do: Callable[[], object], key: str = "") -> None:
        actions[text] = action = menu.addAction(text)
        action.setShortcut(key)
        action.triggered.connect(lambda: do())

    def switch(menu: QMenu, text: str, on: bool, do: Callable[[bool], object], key: str = "") -> None:
        actions[text] = action = menu.addAction(text)
        action.setShortcut(key)
        action.setCheckable(True)
        action.setChecked(on)
        action.toggled.connect(do)

    def chooser(
        text: str, then: Callable[[Path], object], kind: str, pattern: str = "", key: str = ""
    ) -> None:
        item(file, f"{text}…", lambda: choose_file(frame, text, then, kind, pattern), key)

    def compare(source: SourceChoice) -> None:
        plot.underlays.open_earlier(lambda: open_earlier(source))

    def compare_columns() -> None:
        try:
            compare(columns.choice())
        except InputError as error:
            window.question.refused(str(error))
        else:
            window.question.withdraw()

    def ask_for_columns(path: Path) -> None:
        columns.offer(path)
        text = f"Draw {path.name} under the loop?"
        window.question.ask(text, "Draw it", compare_columns, columns, lasting=True, stays=True)

    columns = ColumnChooser()
    columns.setParent(window.question)
    columns.hide()
    if finishing := window.finishing:
        for name, output in finishing.outputs.items():
            item(file, name, partial(finishing.ask, output))
        if window.phone:
            item(file, "Attach a folder of photos…", partial(finishing.ask, finishing.hand_held))
            item(file, "Watch from a phone…", window.phone.ask)
        file.addSeparator()
    chooser("Save a picture of the window", lambda path: window.save(frame, path), "save", "*.png", "Ctrl+S")
    chooser("Save a picture of the plot", lambda path: window.save(window.loop_view, path), "save", "*.png")
    file.addSeparator()
    chooser("Compare with a run", lambda path: compare(SourceChoice(path)), "folder")
    chooser("Compare with a data file", ask_for_columns, "open")
    item(file, "Remove the comparison", plot.underlays.close)
    chooser("Predict from a specimen file", window.use_specimen, "open", "Specimen files (*.toml)")
    file.addSeparator()
    item(file, "Close", frame.close)
    switch(
        view, "Light theme", window.theme == "light", lambda on: window.set_theme("light" if on else "dark")
    )
    switch(
        view,
        "Full screen",
        False,
        lambda on: (frame.showFullScreen if on else frame.showMaximized)(),
        "F11",
    )
    item(view, "Choose the readouts…", window.choose_readouts)
    view.addSeparator()
    for layer in LAYERS:

        def turn(on: bool, layer: str = layer) -> None:
            (plot.hidden_layers.discard if on else plot.hidden_layers.add)(layer)

        switch(view, layer.capitalize(), True, turn)
    if log := workspace.panels.get("Log"):
        view.addSeparator()
        switch(view, "Load points and peaks in the log", False, lambda on: setattr(log, "routine", on))
    for dock in workspace.docks.values():
        panels.addAction(dock.toggleViewAction())
    panels.addSeparator()
    switch(panels, "Arrange the panels", False, workspace.set_arranging)
    item(panels, "Restore the usual layout", window.reset_layout)
    keys = LIVE_KEYS if window.controls else REPLAY_KEYS
    item(about, "Keys", lambda: window.question.ask(keys, "OK", None), "F1")
    return actions
