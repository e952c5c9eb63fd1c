"""Tracking a time-varying harmonic (Tsakonas, Sidiropoulos and Swami).

The paper shows its errors only as plots; the numbers that it prints are run times.
"""

import math
from collections.abc import Iterator

import numpy as np

from reference.experiments.tone_trials import (
    HIGH_SNR,
    LABELS,
    SPECTROGRAM,
    Study,
    bound_plots,
    error_plot,
    error_table,
    measure,
    ratio_table,
    time_table,
)
from reference.lab import Curve, Lab, Plot, Table
from reference.trackers.harmonic import TWINS
from reference.trackers.harmonic.baselines import spectrogram_peak
from reference.trackers.harmonic.model import VAGUE_START, HarmonicParameters, simulate

# Seconds a sample, from the paper's table II.
_PAPER_TIMES = {
    "ekf": 0.0002,
    SPECTROGRAM: 0.00015,
    "rbpf": 0.06382,
    "sir": 0.07569,
    "rpf": 0.16431,
    "aux": 0.15653,
}
_DOUBLED = {"frequency_variance": 2e-4, "amplitude_variance": 2e-4, "noise_variance": 0.2}


def run(lab: Lab) -> Iterator[Table | Plot]:
    study = Study("harmonic", [*TWINS, SPECTROGRAM])
    results = measure(lab, "known start", study, lab.trials(600))
    yield ratio_table("ratio", "Known start", study, results)
    yield error_table("error", "Known start", study, results)
    yield error_plot("error", "Known start (figure 6)", study, results)
    yield time_table(study, results, _PAPER_TIMES)

    study = Study("harmonic", ["rbpf", "gauss", "rpf", "ekf"], VAGUE_START)
    results = measure(lab, "vague start", study, lab.trials(400))
    yield ratio_table("vague-start", "Start unknown within 2 radians a sample", study, results)
    yield error_plot("vague-start", "Vague start (figure 7)", study, results)

    study = Study("harmonic", ["rbpf"], belief=_DOUBLED)
    results = measure(lab, "wrong variances", study, lab.trials(600))
    yield ratio_table("mismatch", "Every variance taken twice too large (remark 3)", study, results)

    study = Study("harmonic", list(TWINS), HIGH_SNR)
    results = measure(lab, "high SNR", study, lab.trials(200))
    yield ratio_table("high-snr", "20 dB above the paper's SNR", study, results)

    study = Study("harmonic", [], {"noise_variance": 0.2, "start_amplitude_variance": 1e-4}, samples=30)
    deviations = (1.155, 0.087, 0.058, 0.012, 0.00006)
    title = "The bound soon forgets the start (figures 4 and 5)"
    yield from bound_plots("bound", title, study, "frequency_spread", deviations, ["frequency"])
    yield _spectrogram_paradox(lab.seed)


def _spectrogram_paradox(seed: int) -> Plot:
    """A slow wander of frequency, multiplied by the sample's number, soon scatters the phase."""
    frequency = simulate(HarmonicParameters(frequency_variance=1e-6), 4000, seed).truth["frequency"]
    k = np.arange(1, len(frequency) + 1)
    peak = spectrogram_peak(np.exp(2j * np.pi * frequency * k), points=256)
    curves = [Curve("spectrogram's peak", k, math.tau * peak), Curve("truth", k, math.tau * frequency)]
    title = "Without noise the spectrogram still diverges (figures 1 and 2)"
    return Plot("spectrogram", title, "sample", LABELS["frequency"], curves)
