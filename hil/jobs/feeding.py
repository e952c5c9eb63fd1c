"""Suits a recording to what a tracker's kernel takes: its channels, its scale and its gain."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import fixedpoint
from fixedpoint.layout import Layout
from hil.outputs import PathName
from hil.recordings import InputOptions, Recording
from hil.recordings.recording import open_for
from hil.recordings.source import Intake
from reference import Parameters, Prepared, Signal
from reference.signals import prepare_unit_power


@dataclass(frozen=True)
class Feed:
    """A tracker with the settings that decide how a recording reaches it."""

    tracker: fixedpoint.Tracker
    parameters: Parameters
    given: frozenset[str]
    gain: float | None

    def prepare(self, source: Signal) -> Prepared:
        twin, gain = self.tracker.twin, self.gain
        if twin.raw_input and twin.prepare is prepare_unit_power:
            gain = gain or 1.0
        return twin.prepare(source, self.parameters, self.given, gain)

    def layout(self, parameters: Parameters) -> Layout | None:
        """The kernel's input as its source has it. None where only the float engine can run."""
        try:
            return self.tracker.configure(parameters).input
        except ValueError:
            return None


def open_input(signal: PathName | np.ndarray, input_options: Mapping[str, Any], feed: Feed) -> Recording:
    """The recording as the tracker takes it, in either engine."""
    twin, options = feed.tracker.twin, InputOptions(**input_options)
    intake = Intake(real=twin.real_input, raw=twin.raw_input, scale="unit" if twin.raw_input else None)
    recording = open_for(signal, options, intake)
    if recording.holds_integers and twin.raw_input:
        layout = feed.layout(feed.prepare(recording.trials[0]).parameters)
        if layout and all(leaf.format.frac <= 0 for leaf in layout.leaves):
            is_signed = layout.leaves[0].format.signed
            return open_for(signal, options, replace(intake, scale="signed" if is_signed else "unsigned"))
    return recording
