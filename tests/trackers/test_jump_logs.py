"""The jump detector on clock logs, with everything estimated from the log."""

import numpy as np
import pytest

import hil
from reference import ArraySignal, ParameterError
from reference.trackers.jump import TWINS

SECONDS_A_DAY = 86400


def prepared(values, gain=None, **changes):
    twin = TWINS["pulse"]
    return twin.prepare(ArraySignal(values), twin.defaults.updated(changes), frozenset(changes), gain)


def tracked(tmp_path, values, **options):
    path = tmp_path / "log.npy"
    np.save(path, values)
    track = hil.track(hil.Job("jump", path, **options), engine="fixed")
    assert track.saturations == 0
    return track.columns


@pytest.mark.parametrize(("noise", "wander"), [(1e-12, 5e-14), (3.0, 1.0)])
def test_noise_and_wander_are_estimated_despite_jumps(noise, wander):
    random = np.random.default_rng(4)
    level = np.cumsum(wander * random.standard_normal(20_000)) + 30 * noise * (np.arange(20_000) // 3000)
    estimates = prepared(level + noise * random.standard_normal(20_000)).estimates
    assert estimates["noise"] == pytest.approx(noise, rel=0.1)
    assert estimates["wander"] == pytest.approx(wander, rel=0.35)


def test_millihertz_steps_on_ten_megahertz_are_resolved(tmp_path):
    level = 10000000.1268 + 0.001 * (np.arange(2000) // 500)
    rows = tracked(tmp_path, level + 5e-5 * np.random.default_rng(5).standard_normal(2000))
    assert list(np.flatnonzero(rows["alarm"])) == [500, 1000, 1500]
    assert rows["estimate"][499::500] - level[499::500] == pytest.approx(0, abs=2e-5)


@pytest.mark.parametrize("noise", [0.15, 0.2, 0.25, 0.3, 0.5])
def test_a_counter_s_flickering_last_digit_raises_no_alarm(tmp_path, noise):
    counts = np.round(noise * np.random.default_rng(5).standard_normal(1000)) + 5 * (np.arange(1000) >= 500)
    assert list(np.flatnonzero(tracked(tmp_path, 1e7 + 1e-3 * counts)["alarm"])) == [500]


def test_a_jump_far_above_the_noise_raises_one_alarm(tmp_path):
    rows = tracked(tmp_path, np.random.default_rng(5).standard_normal(600) + 1e4 * (np.arange(600) >= 300))
    assert list(np.flatnonzero(rows["alarm"])) == [300]
    assert rows["estimate"][320] == pytest.approx(1e4, abs=1)


def test_a_spike_is_no_jump_unless_spikes_are_kept(tmp_path):
    values = np.random.default_rng(6).standard_normal(600)
    values[200] += 400
    values[400:] += 12
    assert list(np.flatnonzero(tracked(tmp_path, values)["alarm"])) == [400]
    assert tracked(tmp_path, values, parameters={"outlier_threshold": 0})["alarm"][200] == 1


@pytest.mark.parametrize(
    "values",
    [np.zeros(50), np.full(50, 7e9), np.array([3.0]), np.array([1.0, 2.0]), np.repeat([5.0, 5e6], 50)],
    ids=["zero", "constant", "one row", "two rows", "noiseless step"],
)
def test_logs_without_noise_are_followed(tmp_path, values):
    rows = tracked(tmp_path, values)
    assert rows["estimate"][-1] == pytest.approx(values[-1], rel=0.02, abs=np.ptp(values[-2:]))


def test_each_estimate_can_be_overridden():
    values = 100 + np.random.default_rng(7).standard_normal(500)
    estimates = prepared(values, offset=99, noise=2, wander=0.5, boost=3).estimates
    assert estimates == pytest.approx({"gain": 0.5, "offset": 99, "noise": 2, "wander": 0.5, "boost": 3})
    as_it_is = prepared(values, gain=1.0)
    assert (as_it_is.estimates, as_it_is.parameters) == ({}, TWINS["pulse"].defaults)
    with pytest.raises(ParameterError, match="Give only one"):
        prepared(values, noise=2, noise_variance=4)


@pytest.mark.parametrize("span", [{}, {"start": 56371, "stop": 57470}], ids=["whole", "labelled span"])
def test_the_telescope_clock_s_jumps_are_flagged_and_sized(recordings, truth, span):
    name = "clock/srt2gps.clk"
    rows = hil.track(hil.Job("jump", recordings / name, phase=True, **span), engine="fixed").columns
    days, alarms = rows["time"], rows["time"][rows["alarm"] == 1]
    others = alarms
    for jump in truth[name]["jumps"]:
        assert np.min(np.abs(alarms - jump["mjd"])) <= 3
        before, after = np.interp(jump["mjd"] + np.array([-3, 10]), days, rows["estimate"])
        assert (after - before) / SECONDS_A_DAY == pytest.approx(jump["delta_y"], rel=0.3, abs=0)
        others = others[np.abs(others - jump["mjd"]) > 3]
    assert len(others) <= 2


@pytest.mark.parametrize(
    ("name", "phase", "mean"),
    [("ocxo_frequency.txt", False, 10e6 * (1 + 1.256e-8)), ("gps_1pps_phase_data.txt.gz", True, 0.0)],
)
def test_clocks_without_jumps_raise_no_alarm(recordings, name, phase, mean):
    rows = hil.track(hil.Job("jump", recordings / "clock" / name, phase=phase), engine="fixed").columns
    assert not rows["alarm"].any()
    assert np.mean(rows["estimate"]) - mean == pytest.approx(0, abs=1e-10 if phase else 1e-4)


def test_the_telescope_clock_is_bit_exact_on_the_cortex_m4(recordings):
    result = hil.verify(hil.Job("jump", recordings / "clock/srt2gps.clk", phase=True), board="cortex-m4")
    assert result.passed
    assert result.exactness.samples > 1000
