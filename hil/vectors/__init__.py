"""Golden vectors: inputs with the model's exact answers, to keep, replay and export. See docs/vectors.md."""

from hil.vectors.csv_export import write_csv
from hil.vectors.recording import record
from hil.vectors.replaying import Replay, replay
from hil.vectors.selftest import write_selftest
from hil.vectors.vectors import Vectors

__all__ = ["Replay", "Vectors", "record", "replay", "write_csv", "write_selftest"]
