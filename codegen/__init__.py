"""Turns a design's typed IR into a C99 library. See docs/generated-c.md."""

from codegen.adapter import adapter
from codegen.library import build_hash, c_name, library

__all__ = ["adapter", "build_hash", "c_name", "library"]
