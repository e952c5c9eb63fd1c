"""Captures and logs, read as signals, with results referred back to the original file."""

from hil.recordings.options import InputOptions
from hil.recordings.recording import Recording, open_recording
from hil.recordings.summary import info

__all__ = ["InputOptions", "Recording", "info", "open_recording"]
