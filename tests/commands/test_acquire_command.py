"""`acquire`."""

import numpy as np
import pytest
from commands.command_line import bittrue, read_json

import hil

OPTIONS = ["--rate", "4.092e6", "-p", "search_hz=500"]


@pytest.fixture
def sky():
    """PRN 7 alone, for 3 ms."""
    from reference.trackers.gps.codes import waveform

    noise = np.random.default_rng(0).standard_normal(2 * 12276).view(complex)
    np.save("sky.npy", waveform(7, 2, 100.25 + np.arange(12276) / 4) + 2 * noise)
    return "sky.npy"


def test_a_satellite_is_listed_and_the_rest_are_absent(sky):
    text = bittrue("acquire", sky, *OPTIONS, "--json", "a.json")
    report = read_json("a.json")
    assert [row["prn"] for row in report["satellites"]] == [7]
    assert report["satellites"][0]["code_phase"] == pytest.approx(100.25, abs=0.1)
    assert report["absent"] == [prn for prn in range(1, 33) if prn != 7]
    assert "C/N0" in text
    assert "Absent: PRN 1, 2, 3, 4, 5, 6, 8," in text
    assert hil.acquire(sky, rate=4.092e6, parameters={"search_hz": 500}) == report["satellites"]


def test_a_prn_that_was_asked_for_is_reported_absent(sky):
    assert "PRN 9 is absent." in bittrue("acquire", sky, *OPTIONS, "-p", "prn=9")


def test_a_missing_rate_is_named(sky):
    assert "Give --rate" in bittrue("acquire", sky, status=2)
