"""What a finished run is worth saying: the satellites, their subframes and the jammer."""

from dataclasses import dataclass, field

import numpy as np

from reference.trackers.receiver.gps.navigation import SUBFRAME_BITS, find_subframes
from reference.trackers.receiver.gps.parameters import GpsReceiverParameters
from reference.trackers.receiver.gps.rules import PERIODS_A_BIT
from reference.twin import Columns, Review


@dataclass
class _Heard:
    rows: int = 0
    cn0: float = 0.0  # summed
    subframes: int = 0
    bits: list[float] = field(default_factory=list)  # the last, too few for a subframe


class SkyReview(Review):
    def __init__(self, parameters: GpsReceiverParameters) -> None:
        self._parameters, self._rows, self._jammed = parameters, 0, 0
        self._heard: dict[int, _Heard] = {}

    def add(self, rows: Columns) -> None:
        self._rows += len(rows["prn"])
        self._jammed += int(np.count_nonzero(rows["jammed"]))
        for prn in np.unique(rows["prn"][rows["locked"] != 0]):
            own = (rows["prn"] == prn) & (rows["locked"] != 0)
            heard = self._heard.setdefault(int(prn), _Heard())
            heard.rows += int(own.sum())
            heard.cn0 += float(rows["cn0"][own].sum())
            heard.bits += rows["bit"][own & (rows["bit_ms"] == PERIODS_A_BIT - 1)].tolist()
            heard.subframes += len(find_subframes(np.array(heard.bits)))
            del heard.bits[: 1 - SUBFRAME_BITS]

    def notes(self) -> list[str]:
        notes = [
            f"PRN {prn}: locked for {heard.rows:,} ms at {heard.cn0 / heard.rows:.1f} dB-Hz"
            + (f"; subframes with good parity: {heard.subframes}" if heard.subframes else "")
            for prn, heard in sorted(self._heard.items())
        ]
        return notes + (
            [f"A jammer is in {self._jammed / self._rows:.0%} of the rows"] if self._jammed else []
        )

    def warnings(self) -> list[str]:
        if self._heard:
            return []
        if self._parameters.search_budget:
            return [
                "No satellite was found. Within its budget the search takes several seconds to cover the "
                "sky: for a short capture give -p search_budget=0."
            ]
        return ["No satellite was found. It takes 40 ms of signal. Check --rate, --format and if_hz."]
