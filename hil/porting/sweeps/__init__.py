"""Monte Carlo over a grid of parameters, signal-to-noise ratios and word lengths. See docs/sweep.md."""

from hil.porting.sweeps.running import Sweep, sweep

__all__ = ["Sweep", "sweep"]
