"""Why an instrument may not have answered, with the likeliest cause first."""

from collections.abc import Sequence

from labctl.errors import InstrumentError
from labctl.rig.interfaces import LinkSpec

_TEXT = bytes(range(32, 127)) + b"\t\r\n\x11\x13"


class NoReply(InstrumentError):
    """A reply did not come in time. `brief` says only that, and `partial` is what came of it."""

    def __init__(self, brief: str, partial: bytes = b"", causes: Sequence[str] = ()) -> None:
        listed = "; ".join(f"({number}) {cause}" for number, cause in enumerate(causes, 1))
        super().__init__(f"{brief}. Likely causes, in order: {listed}" if causes else brief)
        self.brief = brief
        self.partial = partial


def likely_causes(spec: LinkSpec, serial: bool, partial: bytes, own: Sequence[str] = ()) -> list[str]:
    """For an instrument that has not answered since its link was opened. `own` are its driver's causes."""
    line = f"{spec.baud} baud, {spec.data_bits} data bits, parity {spec.parity}"
    other_line = f"the instrument is not set to {line}"
    other_kind = f"another kind of instrument is at {spec.address}"
    if partial:
        other_ending = "its replies end in a different character from the one that the driver expects"
        if serial and partial.translate(None, _TEXT):
            return [other_line, *own, other_kind, "the cable is loose or picks up noise"]
        return [other_ending, *own, other_kind]
    if not serial:
        return [
            "another program is connected to it",
            *own,
            other_kind,
            "it has stopped responding; switch it off and on",
        ]
    causes = [
        "it is switched off, or its cable is loose",
        other_line,
        *own,
        "the cable is the wrong kind: straight for crossed (null modem), or A and B swapped on RS-485",
        f"it is on a different port from {spec.address} (labctl ports lists them)",
    ]
    if spec.flow in ("rts-cts", "dtr-dsr"):
        causes.insert(1, f'it or its cable has no lines for flow = "{spec.flow}"')
    return causes


#: For an instrument that had been answering.
WENT_SILENT = (
    "its cable is loose or it lost power",
    "it needs longer than the rig file's timeout",
    "another program, or a key on its front panel, has taken control of it",
)
