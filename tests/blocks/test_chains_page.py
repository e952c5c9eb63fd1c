"""Follows docs/chains.md in an empty folder: its Python, its commands and its interrupt handler."""

import re
import shlex
from pathlib import Path

from commands.command_line import bittrue
from kernels.compiled import SANITIZING_ZIG, STRICT, run_checked

import hil

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "chains.md").read_text(encoding="utf-8")
# A tone of 0.4 of full scale, first inside the band and then far above it.
MAIN = """
static uint32_t alarms_for(int period)
{
    vibration_start();
    alarms = 0;
    for (int k = 0; k < 40 * HALF; ++k) {
        dma_buffer[k / HALF % 2][k % HALF] = k % period < period / 2 ? 2048 + 800 : 2048 - 800;
        if (k % HALF == HALF - 1) { dma_half_complete(k / HALF % 2); }
    }
    return alarms;
}
int main(void) { return alarms_for(96) > 300 && alarms_for(8) == 0 ? 0 : 1; }
"""


def blocks(language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", PAGE)


def test_the_page_goes_from_a_design_to_a_handler(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("vibration.py").write_text(blocks("python")[0])
    verified, counted, _ = (bittrue(*shlex.split(line)[1:]) for line in blocks("sh")[0].splitlines())
    assert "poles" in verified and verified.rstrip().endswith("PASSED")
    assert re.search(r"each stage.*\n +adc .*\n +fir .*\n +iir ", counted) and "fits" in counted
    Path("main.c").write_text(blocks("c")[0] + MAIN)
    sources = map(str, Path("vibration/lib").glob("*.c"))
    run_checked([*SANITIZING_ZIG, *STRICT, "-Ivibration/lib", "main.c", *sources, "-o", "handler"], tmp_path)
    run_checked([tmp_path / "handler"], tmp_path)

    Path("smoothed.py").write_text("\n\n".join(blocks("python")))
    assert hil.verify("smoothed.py", board="host", block=50)
