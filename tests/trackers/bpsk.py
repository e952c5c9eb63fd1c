"""Makes BPSK recordings as a radio would, and checks a receiver's rows against what was sent."""

import binascii

import numpy as np
from scipy.signal import fftconvolve


def wrong_share(times, bits, first_centre, baud, symbols):
    """The share of the bits in `symbols` with no row, or the wrong value, at their later symbol's centre."""
    symbols = np.asarray(symbols)
    position = (np.asarray(times) - first_centre) * baud
    index = np.rint(position).astype(int)
    inside = (index >= 0) & (index < len(symbols)) & (np.abs(position - index) < 0.3)
    decided = np.full(len(symbols), -1)
    decided[index[inside]] = np.asarray(bits)[inside]
    return float(np.mean(decided[1:] != (symbols[1:] == symbols[:-1])))


def wrong_shares(rows, segments):
    """`wrong_share` in each segment of a recording's truth."""
    return [
        wrong_share(
            rows["time"],
            rows["bit"],
            segment["first_symbol_centre_s"],
            segment["baud"],
            list(segment["hard_symbols_polarity_arbitrary"]),
        )
        for segment in segments
    ]


def ax25_frames(bits):
    """The frames with a good CRC, as hex, in bits that are already NRZI-decoded but still G3RUH-scrambled."""
    bits = np.asarray(bits, int)
    plain = "".join(map(str, bits[17:] ^ bits[5:-12] ^ bits[:-17]))
    frames = []
    for stuffed in plain.split("01111110"):
        body = stuffed.replace("111110", "11111")
        if len(body) % 8 or len(body) < 8 * 18:
            continue
        line = np.array(list(body), np.uint8)
        if binascii.crc_hqx(np.packbits(line).tobytes(), 0xFFFF) == 0x1D0F:
            frames.append(np.packbits(line, bitorder="little").tobytes().hex())
    return frames


def _pulse(rolloff, steps):
    """A root-raised-cosine pulse of unit energy, or for no rolloff a rectangle, `steps` points a symbol."""
    frequency = np.abs(np.fft.fftfreq(16 * steps + 1, 1 / steps))
    if rolloff is None:
        spectrum = np.sinc(frequency)
    else:
        spectrum = np.cos(np.pi / 2 * np.clip((frequency - (1 - rolloff) / 2) / rolloff, 0, 1))
    return np.fft.fftshift(np.fft.ifft(spectrum).real) * steps


def burst(symbols, times, *, start, baud, carrier, slope=0.0, rolloff=0.5):
    """Unit-power BPSK at `times`, whose first symbol is centred at `start`."""
    steps, margin = 32, 8
    impulses = np.zeros((len(symbols) + 2 * margin) * steps)
    impulses[margin * steps : -margin * steps : steps] = symbols
    shaped = fftconvolve(impulses, _pulse(rolloff, steps), "same")
    elapsed = times - start
    baseband = np.interp((elapsed * baud + margin) * steps, np.arange(len(shaped)), shaped, left=0, right=0)
    return baseband * np.exp(2j * np.pi * (carrier * elapsed + slope * elapsed**2 / 2))


def noise(count, samples_per_symbol, snr_db, random):
    """White noise that leaves a unit-power signal `snr_db` after its matched filter."""
    return random.standard_normal(2 * count).view(complex) * np.sqrt(
        samples_per_symbol / 2 / 10 ** (snr_db / 10)
    )
