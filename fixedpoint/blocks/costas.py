"""A Costas loop. It overflows as `pll` does."""

from fixedpoint import Tracker
from fixedpoint.blocks.pll import loop_coefficients, loop_kernels
from reference.blocks.costas import TWIN

costas = Tracker(
    TWIN,
    lambda sizes: loop_kernels(True, sizes.phases),
    lambda parameters: loop_coefficients(parameters, parameters.phases),
)
