"""Reruns a paper's experiments, in float and in fixed point, and writes their tables and figures."""

from hil.reproduction.running import Reproduction, papers, reproduce

__all__ = ["Reproduction", "papers", "reproduce"]
