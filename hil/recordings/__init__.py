"""Captures and logs, read as signals, with results referred back to the original file."""

from hil.recordings.options import InputOptions
from hil.recordings.recording import Recording, open_recording
from hil.recordings.summary import describe

__all__ = ["InputOptions", "Recording", "describe", "open_recording"]
