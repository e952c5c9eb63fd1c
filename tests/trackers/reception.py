"""Runs the receivers on made signals and on the public recordings, and scores their rows."""

import numpy as np

import hil
from reference.fading import clarke_fading
from reference.trackers.receiver.signals import bpsk_waveform, fsk_waveform, received

METER, SONDES = "fsk/wmbus_868.625M_2400k.cu8", "fsk/dfm_two_sondes_100k_u8.wav"
METER_PREAMBLE = 78  # symbols from the burst's first change of tone to its sync word


def receive(name, signal, rate=None, **parameters):
    """The fixed-point receiver's rows."""
    job = hil.Job(f"receiver:{name}", signal, parameters=parameters, rate=rate)
    return hil.track(job, engine="fixed").columns


def bpsk(count, rate, baud, carrier, snr_db, *, iq=False, drift=0.0, rolloff=0.5, fading=0.0, seed=0):
    """Samples and their bits. The first symbol is centred on the first sample."""
    random, time = np.random.default_rng(seed), np.arange(int(count * rate / baud)) / rate
    symbols = random.choice([-1, 1], count)
    baseband = bpsk_waveform(symbols, time * baud, rolloff)
    if fading:
        baseband = baseband * np.interp(
            4 * time * baud, range(4 * count), clarke_fading(fading / 4, 4 * count, random)
        )
    samples = received(baseband, (carrier + drift * time) / rate, snr_db, rate / baud, iq, random)
    return samples, symbols == np.roll(symbols, 1)


def fsk(count, rate, baud, centre, deviation, snr_db, *, iq=True, shaping=None, fading=0.0, seed=0):
    random, time = np.random.default_rng(seed), np.arange(int(count * rate / baud)) * baud / rate
    symbols = random.choice([-1, 1], count)
    baseband = fsk_waveform(symbols, time, 2 * deviation / baud, shaping)
    if fading:
        baseband = baseband * np.interp(
            4 * time, range(4 * count), clarke_fading(fading / 4, 4 * count, random)
        )
    return received(baseband, np.full(len(time), centre / rate), snr_db, rate / baud, iq, random), symbols > 0


def wrong_at(rows, centres, bits):
    """For each symbol, whether it lacks a row of its own at its centre's time with the right bit."""
    step = np.mean(np.diff(centres))
    places = np.interp(
        rows["time"], np.r_[centres[0] - step, centres, centres[-1] + step], range(len(bits) + 2)
    )
    index = np.rint(places).astype(int) - 1
    index[index == len(bits)] = -1
    decided = np.full(len(bits), -1)
    decided[index[index >= 0]] = rows["bit"][index >= 0]
    return (decided != bits) | (np.bincount(index[index >= 0], minlength=len(bits)) != 1)


def error_rate(rows, baud, bits, settling=200):
    return float(wrong_at(rows, np.arange(len(bits)) / baud, bits)[settling:-20].mean())


def fsk_symbols(truth, index=0):
    """The centres' times and the bits of a recording's FSK signal."""
    signal = truth["signals"][index]
    edges = np.array(signal["transition_samples"])
    counts = np.maximum(np.round(np.diff(edges) / signal["samples_per_symbol"]), 1).astype(int)
    centres = np.interp(np.arange(counts.sum()) + 0.5, np.append(0, np.cumsum(counts)), edges)
    is_high = np.arange(len(counts)) % 2 != signal["first_transition_is_upward"]
    return centres / truth["sample_rate_hz"], np.repeat(is_high, counts)


def listed_frames(truth):
    return [frame["hex"] for segment in truth["segments"] for frame in segment.get("ax25_crc_ok", [])]


def carrier_errors(rows, truth):
    """In Hz, on every row within the spans that the truth covers."""
    errors = []
    for segment in truth["segments"]:
        times, hertz = np.array(segment["carrier_track_s_hz"]).T
        inside = (rows["time"] >= times[0]) & (rows["time"] <= times[-1])
        errors.append(rows["frequency"][inside] - np.interp(rows["time"][inside], times, hertz))
    return np.concatenate(errors)
