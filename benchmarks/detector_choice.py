"""Measures each detector's error rate and instructions, and draws docs/images/detectors.png."""

import sys
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

import hil

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from trackers import reception  # noqa: E402

RATE, BAUD, CENTRE, SYMBOLS, FADING = 48_000, 1200, 6000, 200_000, 0.022
DETECTORS = {
    "bpsk": {
        "costas": {},
        "differential": {"detector": "differential"},
        "30 particles": {"detector": "particles", "particles": 30},
        "100 particles": {"detector": "particles"},
    },
    "fsk": {"matched": {"deviation_hz": BAUD}, "bank": {"deviation_hz": BAUD, "detector": "bank"}},
}
SIGNALS = {
    "bpsk": partial(reception.bpsk, SYMBOLS, RATE, 1.002 * BAUD, CENTRE + 100),
    "fsk": partial(reception.fsk, SYMBOLS, RATE, 1.002 * BAUD, CENTRE + 100, BAUD, iq=False),
}
# Eb/N0 in dB, and the greatest Doppler shift in cycles a symbol.
CHANNELS = {"bpsk": ((7, 0), (20, FADING)), "fsk": ((11, 0), (20, FADING))}
STYLES = ({"color": "#0072b2", "marker": "o"}, {"color": "#d55e00", "marker": "s"})


def load(name: str, parameters: dict) -> float:
    """Millions of Cortex-M4 instructions a second."""
    job = hil.Job(f"receiver:{name}", parameters=parameters, samples=12_000)
    return hil.measure_cost(job, "cortex-m4", block=480).instructions_mean * RATE / 1e6


def main() -> None:
    figure = Figure((10, 3.8), layout="constrained")
    for axes, (name, detectors) in zip(figure.subplots(1, 2, sharey=True), DETECTORS.items(), strict=True):
        settings = {label: own | {"baud": BAUD, "centre_hz": CENTRE} for label, own in detectors.items()}
        loads = {label: load(name, parameters) for label, parameters in settings.items()}
        for (snr_db, fading), style in zip(CHANNELS[name], STYLES, strict=True):
            samples, bits = SIGNALS[name](snr_db, fading=fading, seed=21)
            channel, rates = f"{'fast fading' if fading else 'white noise'}, {snr_db} dB", []
            for label, parameters in settings.items():
                rows = reception.receive(name, samples, RATE, **parameters)
                rates.append(reception.error_rate(rows, 1.002 * BAUD, bits))
                print(f"{name}, {label}, {channel}: {rates[-1]:.1e} at {loads[label]:.1f} M", flush=True)
                axes.annotate(
                    label, (loads[label], rates[-1]), (6, -3), textcoords="offset points", fontsize=8
                )
            axes.loglog(list(loads.values()), rates, linestyle="", label=channel, **style)
        axes.set(title=f"receiver:{name} at {BAUD} Bd", xlabel="million instructions a second", xlim=(3, 130))
        axes.set_xticks([3, 10, 30, 100], ["3", "10", "30", "100"])
        axes.grid(alpha=0.25)
        axes.legend(frameon=False)
    figure.axes[0].set_ylabel("bit error rate")
    figure.savefig(ROOT / "docs" / "images" / "detectors.png", dpi=90)


if __name__ == "__main__":
    main()
