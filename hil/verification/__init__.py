"""The main job: generate, build, start, stream, compare. See docs/verification.md."""

from hil.verification.exactness import Exactness, Mismatch
from hil.verification.result import Verification
from hil.verification.run import verify

__all__ = ["Exactness", "Mismatch", "Verification", "verify"]
