"""From a GPS capture on disk to the emulated board's outputs."""

import numpy as np
import pytest
from trackers.gps_signals import POCKET, noise, square_chips, sweep, true_code_phase

import hil
from reference.trackers.gps import CODE_PHASE


def verified(job, folder):
    result = hil.verify(job, board="cortex-m4", output=folder / "board.csv")
    assert result.passed and (result.mismatches, result.saturations) == (0, 0), str(result)
    return np.genfromtxt(folder / "board.csv", delimiter=",", names=True)


def test_the_board_follows_the_weakest_recorded_satellite_from_mid_file(recordings, truth, tmp_path):
    options = {"rate": 4e6, "conjugate": True, "start": 0.3, "stop": 0.34}
    job = hil.Job("gps", recordings / POCKET, parameters={"prn": 18}, samples=16_000, **options)
    rows = verified(job, tmp_path)
    (entry,) = (entry for entry in truth[POCKET]["satellites"] if entry["prn"] == 18)
    assert rows["time"][0] == pytest.approx(0.3)
    assert (
        np.abs(CODE_PHASE.difference(rows["code_phase"], true_code_phase(entry, rows["time"] * 4e6))).max()
        < 0.1
    )


def test_the_board_follows_a_jammed_satellite_in_a_real_capture_at_an_intermediate_frequency(tmp_path):
    rate, count, chip_rate = 12e6, 240_000, 1.023e6 + 2000 / 1540
    carrier = np.exp(2j * np.pi * 3e6 / rate * np.arange(count))
    code = square_chips(7, rate, count, 500.3, chip_rate) * np.exp(
        2j * np.pi * 2000 / rate * np.arange(count)
    )
    samples = (0.08 * code + 10 * sweep(count, rate, 2e6, 1e-3)) * carrier + noise(count)
    np.round(8 * samples.real).astype(np.int8).tofile(tmp_path / "sky.ri8")
    options = {"rate": rate, "shift": 3e6, "decimate": 3}
    rows = verified(
        hil.Job("gps", tmp_path / "sky.ri8", parameters={"prn": 7}, samples=12_000, **options), tmp_path
    )
    assert np.abs(CODE_PHASE.difference(rows["code_phase"], 500.3 + rows["time"] * chip_rate)).max() < 0.1
