"""Instructions and accuracy of the linear blocks beside CMSIS-DSP's, on the same designs and signal.

    python benchmarks/against_cmsis.py PEERS

PEERS holds `cmsis-dsp/` and `count_cmsis.py`, which counts CMSIS-DSP's instructions and needs
arm-none-eabi-gcc. Accuracy is measured on this computer, with its portable code. It is given each cascade
scaled to a peak gain of 1 at every joint, which is better than scipy's own scaling.
"""

import ctypes
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import signal

import hil
from fixedpoint import blocks

SAMPLES = 1 << 14
# Our block and parameters; CMSIS-DSP's call; the most instructions on Cortex-M4 and M0.
CASES = [
    ("fir", {"taps": 64}, "fir_64_q15", 68, 350),
    ("fir", {"taps": 64, "decimate": 4}, "decimate_64_by_4_q15", 25, 95),
    ("iir", {"sections": 3, "bits": 16}, "biquad_3_q15", 42, 150),
    ("iir", {"sections": 3, "bits": 32}, "biquad_3_q31", 41, 500),
    ("fft", {"points": 256}, "fft_256_q15", 46, 185),
]
CALLS = """
#include "arm_const_structs.h"
#include "arm_math.h"
static q31_t memory[1 << 15];
void fir(q15_t *taps, int count, q15_t *in, q15_t *out, int length) {
    arm_fir_instance_q15 f; arm_fir_init_q15(&f, count, taps, (q15_t *)memory, length);
    arm_fir_q15(&f, in, out, length);
}
void iir16(q15_t *terms, int count, q15_t *in, q15_t *out, int length) {
    arm_biquad_casd_df1_inst_q15 f; arm_biquad_cascade_df1_init_q15(&f, count, terms, (q15_t *)memory, 1);
    arm_biquad_cascade_df1_q15(&f, in, out, length);
}
void iir32(q31_t *terms, int count, q31_t *in, q31_t *out, int length) {
    arm_biquad_casd_df1_inst_q31 f; arm_biquad_cascade_df1_init_q31(&f, count, terms, memory, 1);
    arm_biquad_cascade_df1_q31(&f, in, out, length);
}
void fft(q15_t *unused, int count, q15_t *in, q15_t *out, int length) {
    memcpy(out, in, 2 * length);
    for (int k = 0; k < length; k += 512) arm_cfft_q15(&arm_cfft_sR_q15_len256, &out[k], 0, 1);
}
"""


def peer_library(peers: Path, folder: Path) -> ctypes.CDLL:
    source = peers / "cmsis-dsp"
    (folder / "calls.c").write_text(CALLS)
    flags = [
        "-O1",
        "-w",
        "-shared",
        "-fPIC",
        "-D__GNUC_PYTHON__",
        f"-I{source}/Include",
        f"-I{source}/PrivateInclude",
    ]
    subprocess.run(
        ["cc", *flags, folder / "calls.c", *source.glob("Source/*.c"), "-o", folder / "peer.so"], check=True
    )
    return ctypes.CDLL(str(folder / "peer.so"), mode=1)  # lazily: it calls functions that are left out


def run_peer(library: ctypes.CDLL, name: str, parameters, samples: np.ndarray) -> np.ndarray:
    bits = parameters.bits
    kind, full = np.dtype(f"int{bits}"), 2.0 ** (bits - 1)
    if name == "fir":
        terms = parameters.response[::-1] * full
        count = len(terms)
    elif name == "iir":
        sos, count = parameters.sos.copy(), len(parameters.sos)
        for place in range(count):
            sos[place, :3] /= np.abs(signal.sosfreqz(sos[: place + 1], 4096)[1]).max()
        terms = np.column_stack([sos[:, :3], -sos[:, 4:]]) * full / 2
        terms = np.insert(terms, 1, 0, axis=1) if bits == 16 else terms
    else:
        terms, count = np.zeros(1), 0
    terms, given = np.round(terms).astype(kind), np.round(samples.view(float) * full).astype(kind)
    made = np.zeros_like(given)
    pointers = [ctypes.c_void_p(each.ctypes.data) for each in (terms, given, made)]
    getattr(library, name + str(bits) * (name == "iir"))(pointers[0], count, *pointers[1:], len(given))
    if name == "fft":
        return (made / full * 256).view(complex).reshape(-1, 256)
    return (made / full)[getattr(parameters, "decimate", 1) - 1 :: getattr(parameters, "decimate", 1)]


def errors(library: ctypes.CDLL, name: str, changes: dict, level: float) -> tuple[float, float]:
    """Ours and theirs from float, rms, in steps of the output, on white noise up to `level`."""
    block = getattr(blocks, name)(**changes)
    parameters = block.twin.defaults
    step = 2.0 ** (1 - parameters.bits)
    samples = np.round(np.random.default_rng(0).uniform(-level, level, SAMPLES) / step) * step
    samples = samples.view(complex) if name == "fft" else samples
    exact, ours = (
        hil.track(hil.Job(block, samples), engine=each).columns["output"] for each in ("float", "fixed")
    )
    unit = step * (256 if name == "fft" else 1)
    found = (ours, run_peer(library, name, parameters, samples))
    return tuple(float(np.sqrt(np.mean(np.abs(each - exact) ** 2))) / unit for each in found)


def main(peers: Path) -> int:
    counted = subprocess.run(
        [sys.executable, peers / "count_cmsis.py"], capture_output=True, text=True, check=True
    )
    theirs = {name: pair for name, *pair in re.findall(r"(\w+) +M4 +([\d.]+) +M0 +([\d.]+)", counted.stdout)}
    missed = 0
    with tempfile.TemporaryDirectory() as folder:
        library = peer_library(peers, Path(folder))
        print("| Block | Cortex-M4 | Cortex-M0 | Error, steps rms |\n|---|---|---|---|")
        for name, changes, call, *ceilings in CASES:
            job = hil.Job(name, parameters=changes)
            counts = [
                hil.measure_cost(job, f"cortex-{core}", block=256).instructions_mean for core in ("m4", "m0")
            ]
            ours, peer = errors(library, name, changes, 0.5)
            missed += any(count > most for count, most in zip(counts, ceilings, strict=True)) or ours > peer
            cells = [f"{count:.1f} ({other})" for count, other in zip(counts, theirs[call], strict=True)]
            words = " ".join(f"-p {key}={value}" for key, value in changes.items())
            print(f"| `{name} {words}` | {' | '.join(cells)} | {ours:.2f} ({peer:.2f}) |")
        print("\nErrors on other designs and levels")
        for name, changes, *_ in CASES:
            for cutoff in (0.02, 0.05, 0.2, 0.3, 0.4) if name == "iir" else ():
                ours, peer = errors(library, name, changes | {"cutoff": cutoff}, 0.4)
                print(f"  {name} {changes}, cutoff {cutoff}: {ours:.2f} ({peer:.2f})")
            for level in (0.01, 0.9) if name != "iir" else ():
                print(
                    "  {} {}, level {}: {:.2f} ({:.2f})".format(
                        name, changes, level, *errors(library, name, changes, level)
                    )
                )
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
