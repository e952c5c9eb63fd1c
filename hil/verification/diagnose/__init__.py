"""Finds the first wrong bit when a board disagrees with the model. See docs/first-wrong-bit.md."""

from hil.verification.diagnose.buffers import first_wrong_buffer
from hil.verification.diagnose.diagnosis import Diagnosis
from hil.verification.diagnose.search import first_wrong_bit

__all__ = ["Diagnosis", "first_wrong_bit", "first_wrong_buffer"]
