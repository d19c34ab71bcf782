"""One signal of HBM's DAQ Stream: what its meta information says, and the samples that wait."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labctl.errors import InstrumentError

VALUE_TYPES = {"real32": "f4", "real64": "f8", "s32": "i4", "u32": "u4", "s64": "i8", "u64": "u8"}
BYTE_ORDERS = {"big": ">", "little": "<"}
#: Times are kept in whole units of 2^-64 s, since a float cannot tell samples apart a century after 1900.
SECOND = 2**64


def ntp(time: dict[str, Any]) -> int:
    """A time or a duration from meta information. The era is dropped, as it is in the samples' stamps."""
    if time.get("type", "ntp") != "ntp":
        raise InstrumentError(
            f"its time stamps are of the type {time['type']!r}, and labctl can read only ntp"
        )
    whole, fraction, rest = (int(time.get(key, 0)) for key in ("seconds", "fraction", "subFraction"))
    return (whole << 64) + (fraction << 32) + rest


class Signal:
    def __init__(self, name: str, column: int) -> None:
        self.name = name
        self.column = column
        self.unit = ""
        #: "V" is bare values, "TB" a stamp before each block, and "TV" a stamp before each value.
        self.pattern = ""
        self.dtype = np.dtype("f8")
        self._stamp_type = np.dtype("u8")
        #: Seconds between samples; NaN where it has not been stated.
        self.step = math.nan
        #: The time of a sample, and how many have been taken from that one on.
        self.stamp: int | None = None
        self.taken = 0
        self.waiting = bytearray()

    def describe(self, method: str, params: Any) -> None:
        if method == "unit":
            self.unit = str(params["unit"]).strip()
        elif method == "time":
            self.restart(ntp(params["stamp"]))
        elif method == "signalRate":
            if self.stamp is not None and self.taken:
                self.restart(self.stamp + round(self.taken * self.step * SECOND))
            self.step = ntp(params["delta"]) / SECOND / params.get("samples", 1)
            if not self.step > 0:
                raise InstrumentError(
                    f"{self.name} reports no sample rate; check the signal in HBM's software"
                )
        elif method == "data":
            self._set_format(params)

    def _set_format(self, params: dict[str, Any]) -> None:
        self.pattern = params["pattern"]
        if self.pattern not in ("V", "TB", "TV") or params["valueType"] not in VALUE_TYPES:
            raise InstrumentError(
                f"{self.name} is not a series of single numbers (pattern {self.pattern}, type "
                f"{params['valueType']}); choose another signal"
            )
        if self.pattern != "V" and params["timeStamp"].get("size", 8) != 8:
            raise InstrumentError(f"the time stamps of {self.name} do not have 8 bytes")
        order = BYTE_ORDERS[params["endian"]]
        self.dtype = np.dtype(order + VALUE_TYPES[params["valueType"]])
        self._stamp_type = np.dtype(order + "u8")

    def restart(self, stamp: int) -> None:
        """The next sample is at `stamp`."""
        self.stamp = stamp
        self.taken = 0

    def count(self) -> int:
        return len(self.waiting) // self.dtype.itemsize

    def block_stamp(self, payload: bytes) -> int:
        return int(np.frombuffer(payload, self._stamp_type, 1)[0]) << 32

    def stamped(self, payload: bytes) -> tuple[list[int], NDArray[np.float64]]:
        """The times and values of a "TV" payload."""
        pairs = np.frombuffer(payload, [("time", self._stamp_type), ("value", self.dtype)])
        return [time << 32 for time in pairs["time"].tolist()], pairs["value"].astype(np.float64)
