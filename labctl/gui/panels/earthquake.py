"""A hybrid test as it goes: the ground motion, the response, the energy balance and the tracking error."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QFrame, QHBoxLayout, QVBoxLayout

from labctl.dynamics.mass_units import GRAVITY
from labctl.gui import theme
from labctl.gui.plot.chart import Chart
from labctl.gui.theme import ink
from labctl.gui.widgets import ChangeTracker, Label
from labctl.live.scene import Scene
from labctl.record.hybrid_responses import ENERGIES, HybridResponse
from labctl.record.samples import Array


class _Graph(QFrame):
    """A few lines against the motion's time. Each name in its heading has its line's colour."""

    def __init__(self) -> None:
        super().__init__()
        self.title = Label("hint", wrap=False)
        self.names = [Label("hint", wrap=False) for _ in ENERGIES]
        self.chart = Chart()
        self.lines = [self.chart.add(pg.PlotDataItem(autoDownsample=True)) for _ in ENERGIES]
        head = QHBoxLayout()
        head.setContentsMargins(6, 0, 6, 0)
        head.setSpacing(6)
        for name in self.names:
            head.addWidget(name)
        head.addStretch()
        self.title.setContentsMargins(6, 3, 6, 0)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        column.addWidget(self.title)
        column.addLayout(head)
        column.addWidget(self.chart, 1)

    def dress(self, scale: float) -> None:
        self.chart.dress_axes(scale, theme.small(scale) - 1)
        self.chart.getAxis("left").setWidth(round(3.8 * self.chart.text_size))
        colours = (ink.present, ink.predicted, ink.peak, ink.muted, ink.limit)
        for line, name, colour in zip(self.lines, self.names, colours, strict=True):
            line.setPen(colour)
            name.colour(colour)

    def show_lines(self, title: str, time: Array, end: float, lines: dict[str, Array]) -> None:
        self.title.say(title)
        shown = [(key, values[: len(time)]) for key, values in lines.items()]
        for index, (line, name) in enumerate(zip(self.lines, self.names, strict=True)):
            line.setVisible(index < len(shown))
            name.say(shown[index][0] if index < len(shown) > 1 else "")
            if index < len(shown):
                line.setData(time, shown[index][1])
        low = min(0.0, *(values.min() for _, values in shown))
        high = max(0.0, *(values.max() for _, values in shown))
        margin = 0.08 * (high - low) or 1.0
        self.chart.box.setRange(xRange=(time[0], end), yRange=(low - margin, high + margin), padding=0)


class EarthquakePanel(QFrame):
    """The present test, or in a replay the one that had begun by then."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("card")
        self.progress = Label()
        self.progress.setContentsMargins(6, 3, 6, 0)
        self.graphs = {name: _Graph() for name in ("ground", "response", "energy", "tracking")}
        self._changed = ChangeTracker()
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        column.setSizeConstraint(QVBoxLayout.SizeConstraint.SetNoConstraint)
        column.addWidget(self.progress)
        for graph in self.graphs.values():
            column.addWidget(graph, 1)
        self.setMinimumSize(200, 110)

    def dress(self, scale: float) -> None:
        self._changed.clear()
        for graph in self.graphs.values():
            graph.dress(scale)

    def show_scene(self, scene: Scene) -> None:
        begun = [test for test in scene.snapshot.responses if test.steps[0]["clock"] <= scene.moment]
        count = int(np.searchsorted(begun[-1].column("clock"), scene.moment, side="right")) if begun else 0
        if not self._changed("steps", (len(begun), count, scene.subject.quantities)):
            return
        for name, graph in self.graphs.items():
            graph.setVisible(bool(begun) and (name != "ground" or begun[-1].has("ground")))
        if begun:
            self._draw(scene, begun[-1], count)
        else:
            self.progress.say("No time step has been made yet.")

    def _draw(self, scene: Scene, response: HybridResponse, count: int) -> None:
        length = scene.subject.channels[response.channels[0]]
        force = scene.subject.channels[response.force_channels[0]]
        time = response.column("time")[:count]
        end = response.duration or max(1.2 * time[-1], time[0] + 1)
        text = f"{response.name}: {time[-1]:.2f} s"
        if response.duration:
            text += f" of {response.duration:.4g} s"
        if (share := response.error_share(count)) is not None:
            text += f", error energy {100 * share:+z.1f} %"
        self.progress.say(text)

        def show(name: str, title: str, values: Array) -> None:
            self.graphs[name].show_lines(title, time, end, dict(zip(response.axes, values.T, strict=True)))

        if response.has("ground"):
            show("ground", "Ground [g]", response.column("ground") / GRAVITY)
        show("response", f"Response [{length.unit}]", response.column("measured") * length.scale)
        show("tracking", f"Tracking error [{length.unit}]", response.tracking_error(count) * length.scale)
        factor = length.scale * force.scale
        energies = {name: response.column(name) * factor for name in ENERGIES if response.has(name)}
        self.graphs["energy"].show_lines(f"Energy [{force.unit}·{length.unit}]", time, end, energies)
