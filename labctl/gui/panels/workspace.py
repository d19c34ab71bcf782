"""The panels that dock around the loop, and where they stand."""

import time
from collections.abc import Callable
from typing import Any

from PySide6.QtCore import QByteArray, Qt
from PySide6.QtWidgets import QDockWidget, QMainWindow, QTabWidget, QWidget

from labctl.gui.opening import SourceChoice
from labctl.gui.panels.earthquake import EarthquakePanel
from labctl.gui.panels.gauges import GaugesPanel
from labctl.gui.panels.graphs import Orbit, Strips, Timeline
from labctl.gui.panels.lists import ChannelsPanel, CyclesPanel, InstrumentsPanel, LogPanel, YieldPanel
from labctl.gui.panels.photos import PhotosPanel
from labctl.gui.panels.results import ResultsPanel
from labctl.gui.plot.view import LoopView
from labctl.gui.widgets import Label
from labctl.live.feeds import Subject
from labctl.live.scene import Scene
from labctl.photos.catalog import Place

#: Seconds between a panel's frames. At most one is drawn in a frame of the loop, which so stays quick.
PERIOD = 0.2
_Area, _Feature = Qt.DockWidgetArea, QDockWidget.DockWidgetFeature


class Workspace(QMainWindow):
    """Panels stay locked in place, out of reach of a stray drag, until `arranging`."""

    def __init__(
        self,
        loop_view: LoopView,
        subject: Subject,
        jump: Callable[[float], None] | None,
        source: Callable[[], SourceChoice] | None,
    ) -> None:
        """`jump` goes to a time, in a replay. `source` gives the test as it is shown now."""
        super().__init__()
        self.setWindowFlags(Qt.WindowType.Widget)
        self.setCentralWidget(loop_view)
        self.setDockOptions(QMainWindow.DockOption.AllowTabbedDocks | QMainWindow.DockOption.AllowNestedDocks)
        self.setTabPosition(_Area.AllDockWidgetAreas, QTabWidget.TabPosition.North)
        self.setCorner(Qt.Corner.BottomRightCorner, _Area.RightDockWidgetArea)
        live, run = jump is None, subject.run is not None
        self._timeline = "Protocol" if live and not subject.monitor else "History"
        makers: dict[str, tuple[bool, Callable[[], QWidget]]] = {
            self._timeline: (True, lambda: Timeline(jump)),
            "Cycles": (any(y for _, y in subject.loops), CyclesPanel),
            "Yield": (run and not subject.monitor, lambda: YieldPanel(loop_view.plot.underlays)),
            "Log": (run, lambda: LogPanel(jump)),
            "Instruments": (live, InstrumentsPanel),
            "Orbit": (len(subject.loops) > 1, Orbit),
            "Gauges": (bool(subject.gauges), GaugesPanel),
            "Channels": (True, ChannelsPanel),
            "Strips": (True, Strips),
            "Earthquake": (subject.hybrid, EarthquakePanel),
        }
        self.panels: dict[str, Any] = {name: make() for name, (wanted, make) in makers.items() if wanted}
        if source and "Cycles" in self.panels:
            self.panels["Results"] = ResultsPanel(source)
        if subject.run:
            self.panels["Photos"] = PhotosPanel(subject.run, jump)
            loop_view.plot.photos_chosen.connect(self._show_photos)
        self.docks = {name: QDockWidget(name, self) for name in self.panels}
        self._titles = {name: Label("title", wrap=False) for name in self.panels}
        self._bare = {name: QWidget() for name in self.panels}
        self._drawn_at = dict.fromkeys(self.panels, 0.0)
        self._rows: list[list[str]] = [[], []]
        self._ready: bool | None = None
        self.arranging, self._titled_at = False, 0.0
        for name, dock in self.docks.items():
            dock.setObjectName(name)
            dock.setWidget(self.panels[name])
            self._titles[name].setText(name)
            self._bare[name].setFixedHeight(0)

    def dress(self, scale: float) -> None:
        for panel in self.panels.values():
            panel.dress(scale)

    def arrange(self, wide: bool, saved: QByteArray | None = None) -> None:
        """A wide screen has two groups below the loop and two beside it, and a narrow one has fewer."""
        below = [[self._timeline, "Log", "Instruments"], ["Cycles", "Yield", "Results"]]
        beside = [["Gauges", "Channels"], ["Orbit", "Strips", "Photos"]]
        if not wide:
            below = [[self._timeline, "Cycles", "Yield", "Results", "Log", "Instruments"]]
            beside = [["Orbit"], ["Gauges", "Channels", "Strips", "Photos"]]
        if "Earthquake" in self.docks:
            beside = [["Earthquake", *beside[0], *beside[1]]]  # its four graphs need the whole height
        for dock in self.docks.values():
            dock.setFloating(False)
            self.removeDockWidget(dock)
        for number, (area, groups) in enumerate(
            ((_Area.BottomDockWidgetArea, below), (_Area.RightDockWidgetArea, beside))
        ):
            groups = [kept for group in groups if (kept := [name for name in group if name in self.docks])]
            self._rows[number] = [group[0] for group in groups]
            for group in groups:
                self.addDockWidget(area, self.docks[group[0]])
            for group in groups:
                for name in group:
                    if name != group[0]:
                        self.tabifyDockWidget(self.docks[group[0]], self.docks[name])
                    self.docks[name].show()
                self.docks[group[0]].raise_()
        if saved:
            self.restoreState(saved)
        self._ready = None
        self._title()

    def share_out(self, width: int, height: int) -> None:
        """Give the usual arrangement its usual proportions, in a room of this size."""
        below, beside = ([self.docks[name] for name in row] for row in self._rows)
        across, down = Qt.Orientation.Horizontal, Qt.Orientation.Vertical
        side = max(round(width * 0.27), 296)
        self.resizeDocks(beside, [side] * len(beside), across)
        self.resizeDocks(below, [round(height * 0.2)] * len(below), down)
        if len(below) > 1:
            self.resizeDocks(below, [round((width - side) * share) for share in (0.38, 0.62)], across)
        if len(beside) > 1:
            self.resizeDocks(beside, [round(height * 0.4)] * 2, down)

    def set_arranging(self, arranging: bool) -> None:
        self.arranging = arranging
        self._title()

    def _title(self) -> None:
        """A tab names its panel already. Tabs come and go as panels are closed, so this is checked often."""
        free = _Feature.DockWidgetMovable | _Feature.DockWidgetFloatable | _Feature.DockWidgetClosable
        for name, dock in self.docks.items():
            tabbed = any(not other.isHidden() for other in self.tabifiedDockWidgets(dock))
            own = (
                None
                if self.arranging or dock.isFloating()
                else (self._bare if tabbed else self._titles)[name]
            )
            dock.setFeatures(free if own is None else _Feature.DockWidgetClosable)
            if dock.titleBarWidget() is not own:
                dock.setTitleBarWidget(own)  # type: ignore[arg-type]
                for widget in (self._bare[name], self._titles[name]):
                    widget.setVisible(widget is own)

    def bring_up(self, name: str) -> None:
        self.docks[name].show()
        self.docks[name].raise_()

    def _show_photos(self, place: Place) -> None:
        self.panels["Photos"].go_to(place)
        self.bring_up("Photos")

    def in_view(self) -> list[str]:
        """Qt hides the panel behind a tab by moving it out of the window."""
        return [
            name
            for name, dock in self.docks.items()
            if dock.isVisible() and (dock.isFloating() or dock.geometry().intersects(self.rect()))
        ]

    @property
    def complete(self) -> bool:
        return all(getattr(self.panels[name], "complete", True) for name in self.in_view())

    def show_scene(self, scene: Scene, everything: bool = False) -> None:
        # Until the window is laid out there are no tabs to raise.
        if (ready := scene.state == "ready" and not scene.started) != self._ready and self.in_view():
            # The channels are checked before the start, and then make way.
            for name in [self._timeline, "Channels"] if ready else self._rows[1] if self._ready else ():
                self.docks[name].raise_()
            self._ready = ready
        now = time.monotonic()
        if everything or now - self._titled_at > PERIOD:
            self._titled_at = now
            self._title()
        due = sorted(self.in_view(), key=self._drawn_at.__getitem__)
        for name in due if everything else [name for name in due if now - self._drawn_at[name] >= PERIOD][:1]:
            self._drawn_at[name] = now
            self.panels[name].show_scene(scene)
