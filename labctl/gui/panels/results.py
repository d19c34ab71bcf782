"""What a paper quotes: peak, yield, ultimate and ductility, as `labctl analyze` gives them."""

import json
from collections.abc import Callable, Iterator
from typing import Any

from PySide6.QtWidgets import QFrame, QHBoxLayout, QVBoxLayout

from labctl.analysis.yielding import TITLES
from labctl.errors import InputError
from labctl.gui.jobs import Job
from labctl.gui.opening import SourceChoice
from labctl.gui.panels.table import TextRow, TextTable
from labctl.gui.widgets import Label, button
from labctl.live.quantities import ShownQuantity
from labctl.live.scene import REPLAY, Scene
from labctl.record.status import ENDED

HEADINGS = ("", "displacement", "force", "ductility", "")
SIGNS = {"positive": "+", "negative": "−"}


def result_rows(result: dict[str, Any]) -> Iterator[TextRow]:
    """From the object that `labctl analyze --json` prints. A doubt stands beside its figure."""
    x, y = (ShownQuantity(axis, result["units"][axis] or "") for axis in ("x", "y"))

    def place(point: dict[str, Any], bound: str = "") -> list[str]:
        return [bound + x.text(point["x"], 4), y.text(point["y"], 4)]

    for side, sign in SIGNS.items():
        if peak := result["peak"].get(side):
            yield TextRow([f"Peak {sign}", *place(peak), "", ""])
    bounds = {}
    for side, sign in SIGNS.items():
        if ultimate := result["ultimate"].get(side):
            bounds[side] = "at least " if ultimate["lower_bound"] else ""
            remark = "it still had its strength at the end" if ultimate["lower_bound"] else ""
            if ultimate["lost_in_cycle"] is not None:
                remark = f"strength lost in cycle {ultimate['lost_in_cycle']}"
            yield TextRow([f"Ultimate {sign}", *place(ultimate, bounds[side]), "", remark])
    for method, title in TITLES.items():
        for side, sign in SIGNS.items():
            if found := (result["yield"].get(side) or {}).get(method):
                ductility = f"{bounds.get(side, '')}{found['ductility']:.2f}" if found["ductility"] else ""
                doubt = f"DOUBT: {found['doubt']}" if found["doubt"] else ""
                yield TextRow(
                    [f"Yield {sign}, {title}", *place(found), ductility, doubt], "peak" if doubt else "text"
                )


class ResultsPanel(QFrame):
    """It evaluates when it first comes into view after the end, and during the test only when asked."""

    def __init__(self, source: Callable[[], SourceChoice]) -> None:
        super().__init__()
        self.setObjectName("card")
        self._source = source
        self._job: Job | None = None
        #: The command that was last run, and whether the test had ended by then.
        self._evaluated: tuple[list[str], bool] | None = None
        self._ended = False
        self._rows: list[TextRow] = []
        self.table = TextTable("<>>><", (4,), "")
        self.about, self.again = Label("hint"), button("Evaluate so far", "tool")
        self.about.say("Peak, yield and ductility are worked out when the test has ended.")
        # A doubt is too long for its cell.
        self.table.clicked.connect(lambda index: self.about.say(self._rows[index.row()].cells[-1]))
        self.again.clicked.connect(self._evaluate)
        bar = QHBoxLayout()
        bar.setContentsMargins(6, 0, 6, 0)
        bar.addWidget(self.about, 1)
        bar.addWidget(self.again)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        column.addWidget(self.table, 1)
        column.addLayout(bar)

    @property
    def complete(self) -> bool:
        return self._job is None

    def dress(self, scale: float) -> None:
        self.table.dress(scale)

    def cancel(self) -> None:
        if self._job:
            self._job.cancel()
        self._job = None

    def _evaluate(self) -> None:
        self.cancel()
        words = self._source().evaluation_words()
        self._evaluated = words, self._ended
        self._job = Job(["analyze", *words, "--json"])
        self.about.say("Evaluating…")

    def _show(self, job: Job) -> None:
        try:
            result = json.loads(job.result())
        except InputError as error:
            self._rows = []
            self.about.say(str(error))
            return
        self._rows = list(result_rows(result))
        remarks = [] if self._ended else ["As the test stood when this was asked for."]
        if result["origin"]:
            origin = ShownQuantity("x", result["units"]["x"] or "").text(result["origin"], 4)
            remarks.append(f"Displacements are measured from {origin}.")
        self.about.say(" ".join(remarks))

    def show_scene(self, scene: Scene) -> None:
        self._ended = scene.state in (REPLAY, *ENDED)
        self.again.setHidden(self._ended)
        if self._ended and self._evaluated != (self._source().evaluation_words(), True):
            self._evaluate()
        if self._job and self._job.done():
            job, self._job = self._job, None
            self._show(job)
        self.table.show_rows(HEADINGS, len(self._rows), self._rows.__getitem__)
