"""Where it runs: the generated folder, and a board that is built, flashed or emulated."""

from hil.bench.attaching import Attached, Bench, emulate

__all__ = ["Attached", "Bench", "emulate"]
