"""Finds a line in the spectrum that `fft` gives of a frame whose moduli are below 1."""

from typing import Any

from fixedpoint import Fixed, abs2, clamp, kernel, ldexp

# The powers of such a spectrum add up to less than 1, so no sum of them wraps.
Power = Fixed(32, 30, signed=False, overflow="wrap")
Place = Fixed(32, 16, unit="bins")

_HALF = Fixed(2, 1)(0.5)


def spectrum_kernels(points: int) -> Any:
    """`bin_of`, `strongest` and `refined`."""
    octaves = points.bit_length() - 1

    @kernel
    def bin_of(spectrum: Any, index: Any) -> Any:
        """Over the number of points. A negative index is a negative frequency."""
        return ldexp(spectrum[index & (points - 1)], -octaves)

    @kernel
    def strongest(spectrum: Any, first: Any, last: Any) -> Any:
        """The greater bin of the strongest two neighbours from `first` to `last`, and their power."""
        upper, best, before = first, 0, Power(abs2(bin_of(spectrum, first)))
        for index in range(first + 1, last + 1):
            power = Power(abs2(bin_of(spectrum, index)))
            if Power(before + power) > best:
                upper, best = index, Power(before + power)
            before = power
        return upper if 2 * abs2(bin_of(spectrum, upper)) > best else upper - 1, best

    @kernel
    def refined(spectrum: Any, peak: Any) -> Place:
        """The line's place between bins."""
        below, above = bin_of(spectrum, peak - 1), bin_of(spectrum, peak + 1)
        curve = 2 * bin_of(spectrum, peak) - below - above
        size = max(abs2(curve), Power.eps)
        return Place(
            peak
            + clamp(
                Place(clamp(((below - above) * curve.conjugate()).real, -size, size) / size), -_HALF, _HALF
            )
        )

    return bin_of, strongest, refined
