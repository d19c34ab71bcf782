"""The table that the launcher shows after checking the channels, or saving their zeros."""

from typing import Any

from labctl.gui.panels.table import TextRow, TextTable
from labctl.live.quantities import NO_READING, shown_quantity

HEADINGS = ("channel", "input", "reading", "noise", "")


def _row(channel: dict[str, Any]) -> TextRow:
    shown = shown_quantity(channel["name"], channel["unit"], None, si=False)

    def text(value: float | None) -> str:
        return NO_READING if value is None else f"{shown.reading(value * shown.scale, 0.1)} {shown.unit}"

    value, noise = text(channel["value"]), text(channel["noise"]).lstrip("+")
    ok = channel["state"] == "ok"
    state = "OK" if ok else ": ".join(filter(None, [channel["state"].upper(), channel["detail"]]))
    return TextRow([channel["name"], channel["input"], value, noise, state], "text" if ok else "limit")


class ChannelCheck(TextTable):
    def __init__(self) -> None:
        super().__init__("<<>><", (4,), "")
        self.dress(1.0)
        self.hide()

    def show_channels(self, channels: list[dict[str, Any]]) -> str:
        """From the list that `labctl channels --json` prints, faulty ones first. Gives a summary."""
        faulty = [channel for channel in channels if channel["state"] != "ok"]
        rows = [_row(channel) for channel in sorted(channels, key=lambda channel: channel["state"] == "ok")]
        self.show()
        self.show_rows(HEADINGS, len(rows), rows.__getitem__)
        if not faulty:
            return f"All {len(channels)} channels read well."
        return f"{len(faulty)} of {len(channels)} channels are marked. They are at the top of the table."
