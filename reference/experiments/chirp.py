"""Tracking a time-varying chirp (Tsakonas, Sidiropoulos and Swami).

The paper shows its errors only as plots; the numbers that it prints are run times.
"""

from collections.abc import Iterator
from dataclasses import replace

from reference.experiments.tone_trials import (
    HIGH_SNR,
    LABELS,
    Study,
    bound_plots,
    error_plot,
    error_table,
    measure,
    ratio_table,
    time_table,
)
from reference.lab import Lab, Plot, Table
from reference.trackers.chirp import TWINS

_PAPER_TIMES = {"sir": 0.08419, "rbpf": 0.06498}  # seconds a sample


def run(lab: Lab) -> Iterator[Table | Plot]:
    study = Study("chirp", list(TWINS))
    results = measure(lab, "known start", study, lab.trials(600))
    yield ratio_table("ratio", "Known start", study, results)
    for column in LABELS:
        yield error_table(f"error-{column}", "Known start", study, results, column)
        yield error_plot(f"error-{column}", "Known start (figures 14 and 15)", study, results, column)
    yield time_table(study, results, _PAPER_TIMES)

    # At the defaults the frequency's wander hides the rate.
    study = Study("chirp", list(TWINS), {"frequency_variance": 1e-6})
    results = measure(lab, "steadier frequency", study, lab.trials(400))
    title = "With frequency_variance 1e-6"
    yield error_table("steady-rate", title, study, results, "rate")
    yield error_plot("steady-rate", title, study, results, "rate")

    study = Study("chirp", list(TWINS), HIGH_SNR)
    results = measure(lab, "high SNR", study, lab.trials(200))
    yield ratio_table("high-snr", "20 dB above the paper's SNR", study, results)

    study = Study("chirp", [], {"noise_variance": 0.2, "start_amplitude_variance": 1e-4}, samples=80)
    title = "The bound does not forget a vague rate (figures 8, 9, 12 and 13)"
    yield from bound_plots("bound", title, study, "rate_spread", (0, 1e-4, 1e-3, 1e-2), list(LABELS))
    title = "The bound over a long run (figures 10 and 11)"
    yield from bound_plots(
        "long-bound", title, replace(study, samples=10_000), "rate_spread", [0], list(LABELS)
    )
