"""The top of the window: the state in colour and words, and the marks for simulated and stale data."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QHBoxLayout, QVBoxLayout, QWidget

from labctl.gui import theme
from labctl.gui.widgets import Label
from labctl.live.headline import headline
from labctl.live.scene import REPLAY, Scene

#: Each state's sign, background and text colour.
LOOKS = {
    "ready": ("○", theme.SKY, theme.BLACK),
    "running": ("►", theme.GREEN, theme.BLACK),
    "recording": ("●", theme.GREEN, theme.BLACK),
    "jogging": ("►", theme.GREEN, theme.BLACK),
    "unloading": ("▼", theme.GREEN, theme.BLACK),
    "holding": ("▌▌", theme.YELLOW, theme.BLACK),
    "tripped": ("▲", theme.ALARM, theme.WHITE),
    "crashed": ("▲", theme.ALARM, theme.WHITE),
    "finished": ("■", theme.BLUE, theme.WHITE),
    "stopping": ("■", theme.YELLOW, theme.BLACK),
    "stopped": ("■", theme.SLATE, theme.WHITE),
    REPLAY: ("", theme.SLATE, theme.WHITE),
}
UNKNOWN = ("?", theme.SLATE, theme.WHITE)
#: Letters of a reason or of advice, beyond which both are set smaller to leave the plot its room.
WORDY = 90


class Banner(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.simulated, self.stale, self.warnings = Label("strip"), Label("strip"), Label("strip")
        self.state, self.reason, self.advice = Label("state", wrap=False), Label("reason"), Label("advice")
        self.simulated.colour(theme.BLACK, theme.PURPLE)
        self.stale.colour(theme.WHITE, theme.ALARM)
        self.warnings.colour(theme.BLACK, theme.ORANGE)
        self._band, self._look = QFrame(), ("", "", "")
        words = QVBoxLayout()
        words.setSpacing(0)
        words.setAlignment(Qt.AlignmentFlag.AlignVCenter)
        words.addWidget(self.reason)
        words.addWidget(self.advice)
        row = QHBoxLayout(self._band)
        row.setContentsMargins(12, 2, 12, 2)
        row.setSpacing(24)
        row.addWidget(self.state)
        row.addLayout(words, 1)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(2)
        for widget in (self.simulated, self._band, self.stale, self.warnings):
            column.addWidget(widget)

    def dress(self, scale: float) -> None:
        # Room for both lines, so that the plot does not shift as advice comes and goes.
        self._band.setMinimumHeight(round(56 * scale))

    def show_scene(self, scene: Scene) -> None:
        word, reason, advice, warnings = headline(scene)
        look = LOOKS.get(word, UNKNOWN)
        if look != self._look:
            self._look = look
            self._band.setStyleSheet(f"background: {look[1]}; color: {look[2]};")
        self.state.say(f"{look[0]} {word.upper()}")
        if (wordy := len(reason) > WORDY or len(advice) > WORDY) != self._band.property("wordy"):
            self._band.setProperty("wordy", wordy)
            self._band.setStyleSheet(self._band.styleSheet())  # which applies the window's sheet anew
        self.reason.say(reason)
        self.advice.say("Reading the record…" if scene.snapshot.loading else advice)
        self.simulated.say("SIMULATED: no real specimen, no real readings" if scene.subject.simulated else "")
        self.mark_stale(scene.stale)
        if (fault := scene.findings.fault) and not scene.snapshot.fault:
            warnings.append(f"the panels around the plot are out of date: {fault}")
        self.warnings.say(f"WARNING: {'; '.join(warnings)}" if warnings else "")

    def mark_stale(self, why: str) -> None:
        self.stale.say(f"STALE DATA: {why}" if why else "")
