"""The two verdicts, and the search for the first wrong bit. See docs/verification.md."""

from hil.verification.exactness import Exactness, Mismatch
from hil.verification.summary import Verification

__all__ = ["Exactness", "Mismatch", "Verification"]
