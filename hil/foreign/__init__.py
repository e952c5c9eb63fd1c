"""C that the user already has, as a tracker. See docs/own-c.md."""

from hil.foreign.design import CDesign, build_options, c_files, usual_block, without_defaults
from hil.foreign.tracker import CTracker

__all__ = ["CDesign", "CTracker", "build_options", "c_files", "usual_block", "without_defaults"]
