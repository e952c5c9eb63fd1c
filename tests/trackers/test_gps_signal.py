"""The GPS codes, the chip's shape, the scenarios and the parameters."""

import csv

import numpy as np
import pytest
from trackers.gps_signals import settings, square_chips

from reference import ParameterError
from reference.trackers.gps.codes import POINTS_PER_CHIP, PRNS, ca_code, pulse_table, waveform
from reference.trackers.gps.scenario import simulate


def first_ten_chips(prn):
    return int("".join("1" if chip < 0 else "0" for chip in ca_code(prn)[:10]), 2)


def test_codes_start_as_the_interface_specification_lists(shared):
    with (shared / "algorithms" / "gps_ca_prn.csv").open() as file:
        listed = {int(row["prn"]): int(row["first_10_chips_octal"], 8) for row in csv.DictReader(file)}
    assert {prn: first_ten_chips(prn) for prn in PRNS} == listed


def test_codes_are_gold_codes():
    assert (first_ten_chips(1), first_ten_chips(32)) == (0o1440, 0o1712)
    spectra = np.fft.fft([ca_code(prn) for prn in PRNS])
    correlations = np.rint(np.fft.ifft(spectra[:, None] * spectra.conj()).real)
    assert set(np.unique(correlations)) == {-65, -1, 63, 1023}
    assert np.count_nonzero(correlations == 1023) == len(PRNS)


@pytest.mark.parametrize("width", [1.0, 1.4, 2.0])
def test_the_pulses_slope_is_the_derivative_of_its_value(width):
    value, slope = pulse_table(width).T
    assert np.gradient(value, 1 / POINTS_PER_CHIP)[1:-1] == pytest.approx(slope[1:-1], abs=0.11)
    assert value.sum() / POINTS_PER_CHIP == pytest.approx(1, abs=0.04)


def test_the_waveform_is_the_filtered_square_code():
    chips = 1000.3 + np.arange(4000) * (1.023 / 4)
    assert np.std(waveform(5, 2 / 1.023, chips) - square_chips(5, 4e6, 4000, 1000.3)) < 0.06


def test_the_scenario_has_the_papers_powers():
    quiet, jammed = (simulate(settings(jammer=jammer), 200_000, 3) for jammer in ("none", "swept"))
    assert np.mean(quiet.truth["amplitude_re"] ** 2 + quiet.truth["amplitude_im"] ** 2) == pytest.approx(
        1, 0.1
    )
    assert np.var(quiet.samples) == pytest.approx(31.7 + 1, rel=0.02)
    assert np.abs(jammed.samples - quiet.samples) ** 2 == pytest.approx(1000)


def test_the_tone_sweeps_the_band_in_1023_microseconds_or_hops_120_times_a_second():
    swept = simulate(settings(jammer="swept"), 9000, 0).truth["jammer_frequency"]
    assert list(np.flatnonzero(np.diff(swept) < 0)) == [4186, 8372]
    hopping = simulate(settings(jammer="hopping"), 110_000, 0).truth["jammer_frequency"]
    assert np.flatnonzero(np.diff(hopping)) == pytest.approx([34_100, 68_200, 102_300], abs=1)
    assert np.abs(hopping).max() <= 0.25


@pytest.mark.parametrize(
    ("method", "name", "value", "allowed"),
    [
        ("ekf", "prn", 0, "from 1 to 32"),
        ("ekf", "prn", 33, "from 1 to 32"),
        ("ekf", "sample_rate", 2e6, "from 2.048e.06 to"),
        ("ekf", "noise_variance", 0, "from 0.05 to 100000"),
        ("ekf", "delay_drift", 1e-13, "from 1e-12 to"),
        ("ekf", "ar_order", 7, "from 0 to 6"),
        ("ekf", "outlier_limit", 1, "0 or from 2 to 1000"),
        ("ekf", "jammer", "barrage", "one of none, swept, hopping"),
        ("gsf", "spread", "nan", "from 0.01 to 4"),
        ("mvt", "particles", 1, "from 2 to 32"),
    ],
)
def test_a_parameter_out_of_range_is_refused_with_the_range(method, name, value, allowed):
    with pytest.raises(ParameterError, match=f"{name} must be .*{allowed}"):
        settings(method, **{name: value})
