"""The jump detector that learns its noise, in fixed point."""

import numpy as np
import pytest

import hil


def tracked(values, **options):
    track = hil.track(hil.Job("jump:adaptive", values, **options), engine="fixed")
    assert track.saturations == 0
    return track.columns


def noise(seed, *stretches):
    """White noise, from pairs of rms and length."""
    rms = np.repeat(*zip(*stretches, strict=True))
    return rms * np.random.default_rng(seed).standard_normal(len(rms))


@pytest.mark.parametrize("seed", range(5))
def test_jumps_are_found_on_both_sides_of_a_noisy_span(seed):
    level = np.repeat([0, 12, 27], [900, 1850, 250])
    rows = tracked(level + noise(seed, (1, 1800), (30, 600), (1, 600)))
    alarms = np.flatnonzero(rows["alarm"])
    assert list(alarms[(alarms < 1800) | (alarms >= 2400)]) == [901, 2751]
    assert rows["alarm"][1800:2400].mean() < 0.02
    assert rows["estimate"][[890, 950, 2990]] == pytest.approx([0, 12, 27], abs=0.7)
    assert np.median(rows["noise"][[range(1300, 1800), range(1900, 2400)]], 1) == pytest.approx([1, 30], 0.15)


@pytest.mark.parametrize("growth", [1e-3, 1 / 30, 1 / 3, 3, 8, 30, 1e3])
def test_noise_that_only_changes_seldom_alarms(growth):
    for seed in range(5):
        assert tracked(noise(seed, (1, 500), (growth, 500)))["alarm"][500:].mean() < 0.02


@pytest.mark.parametrize("wander", [0.1, 0.5, 1.5])
def test_wander_is_learnt_and_is_no_jump(wander):
    rows = tracked(np.cumsum(noise(1, (wander, 6000))) + noise(2, (1, 6000)))
    learnt = [np.median(rows[name][2000:]) for name in ("noise", "wander")]
    assert learnt == pytest.approx([1, wander], rel=0.25)
    assert rows["alarm"].sum() <= 2


def test_a_spike_is_no_jump_and_a_step_without_noise_is_one():
    spiked = noise(3, (1, 600)) + 400 * (np.arange(600) == 300)
    rows = tracked(spiked)
    assert not rows["alarm"].any()
    assert np.abs(rows["estimate"][100:]).max() < 1
    assert list(np.flatnonzero(tracked(np.repeat([5.0, 5e6], 50))["alarm"])) == [51]
    assert tracked(np.array([3.0]))["estimate"] == [3]


def test_the_telescope_clock_s_jumps_are_found_in_its_raw_rows(recordings, truth):
    name = "clock/srt2gps.clk"
    job = hil.Job("jump:adaptive", recordings / name, phase=True)
    rows = hil.track(job, engine="fixed").columns
    alarms = rows["time"][rows["alarm"] == 1]
    for jump in truth[name]["jumps"]:
        assert np.min(np.abs(alarms - jump["mjd"])) <= 3
    assert len(rows["time"]) > 3600 and len(alarms) <= 8
    assert hil.verify(job, board="cortex-m4").passed


def test_a_flood_of_alarms_points_here():
    job = hil.Job("jump", noise(0, (1, 1800), (30, 600), (1, 600)))
    hil.track(job)
    assert any("jump:adaptive" in warning for warning in job.warnings)
