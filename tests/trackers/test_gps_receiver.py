"""receiver:gps on simulated skies and on a real capture. The long runs are in benchmarks/gps_receiver.py."""

from dataclasses import replace

import numpy as np
import pytest
from trackers.gps_signals import POCKET, read_pocket

import hil
from fixedpoint.trackers.receiver.gps import RECEIVER
from hil.verification.accuracy import BoardRun
from hil.verification.accuracy.series import compare_series
from reference import ParameterError
from reference.rows import rows_of
from reference.trackers.gps.codes import chips_per_sample
from reference.trackers.receiver.gps.navigation import find_subframes, subframe
from reference.trackers.receiver.gps.sky import Satellite, Sky, Tone, satellites_of, timed


def settings(**values):
    return RECEIVER.twin.defaults.updated({"warm_start": False, "search_budget": 0, **values})


def listen(parameters, seconds, satellites=None, engine="fixed", **options):
    sky = Sky(parameters, parameters.sky, satellites)
    receiver = (
        RECEIVER.configure(parameters).start() if engine == "fixed" else RECEIVER.twin.start(parameters, 0)
    )
    return sky, sky.heard_by(receiver, seconds, **options)


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize(
    ("engine", "values"),
    [
        ("fixed", {"jammer": "none"}),
        ("fixed", {"jammer": "steady", "jammer_db": 30}),
        ("fixed", {"jammer": "swept", "jammer_db": 30}),
        ("fixed", {"jammer": "hopping", "jammer_db": 30}),
        pytest.param(
            "fixed", {"sample_rate": 16.368e6, "if_hz": 4.092e6, "iq": False}, marks=pytest.mark.exhaustive
        ),
        ("float", {"sample_rate": 8.184e6, "if_hz": -1e6}),
    ],
)
def test_an_unlimited_search_has_the_sky_within_60_ms(engine, values):
    parameters = settings(cn0_dbhz=44, sky=7, **values)
    sky, rows = listen(parameters, 0.1, engine=engine)
    assert set(rows["prn"]) == {each.prn for each in sky.satellites}
    for each in sky.satellites:
        seconds, errors = each.errors(rows)
        assert seconds[0] < 0.06 and rms(errors) < 0.05
        assert np.abs(np.diff(seconds) - 1e-3).max() < 3e-4
        assert abs(rows["doppler"][rows["prn"] == each.prn][-1] - each.doppler_hz) < 5
    jammed = rows["jammed"] != 0
    assert jammed.mean() == pytest.approx(float(parameters.jammer != "none"), abs=0.05)
    if jammed.any():
        assert np.median(np.abs(rows["jammer_hz"] - sky.tone.hz_at(rows["time"]))[jammed]) < 15e3


def test_without_the_notch_the_jammer_wins():
    rows = listen(
        settings(notch=False, warm_start=True, search_budget=1, jammer="hopping"), 0.06, engine="float"
    )[1]
    assert not rows["locked"].any()


def test_a_jammer_is_reported_without_satellites():
    sky, rows = listen(settings(satellites=0, jammer="steady", search_budget=1e6), 0.2)
    assert len(rows["prn"]) == pytest.approx(100, abs=2) and not (rows["prn"].any() or rows["locked"].any())
    assert np.median(rows["jammer_hz"]) == pytest.approx(sky.tone.hz_at(np.zeros(1))[0], abs=500)


def test_samples_of_a_few_steps_are_enough():
    parameters = settings(sample_rate=16.368e6, if_hz=4.092e6, iq=False, jammer="none", cn0_dbhz=44)
    sky = Sky(parameters, 0)
    samples = sky.read(1_000_000)
    two_bits = np.sign(samples) * np.where(np.abs(samples) > samples.std(), 3, 1) / 2**15
    rows = timed(RECEIVER.configure(parameters).start()(two_bits), parameters.sample_rate)
    assert set(rows["prn"]) == {each.prn for each in sky.satellites} and not rows["jammed"].any()


def test_cross_correlation_is_no_satellite():
    parameters = settings(jammer="none", satellites=1, sky=366)
    (loud,) = satellites_of(parameters)
    assert set(listen(parameters, 0.14, [replace(loud, cn0_dbhz=66)])[1]["prn"]) == {loud.prn}


def test_a_strong_satellite_takes_the_channel_of_a_weak_one():
    parameters = settings(warm_start=True, cn0_dbhz=40, jammer="none")
    known = satellites_of(parameters)
    rows = listen(parameters, 0.2, [*known, Satellite(1, 52, 1234, 567)])[1]
    late = set(rows["prn"][rows["time"] > 0.19])
    assert len(late) == 8 and {1, known[0].prn} <= late


def test_the_budgeted_search_finds_a_satellite_and_finds_it_again_and_its_subframe_holds():
    parameters = settings(search_budget=RECEIVER.twin.defaults.search_budget, jammer="none")
    satellite = Satellite(2, 46, -5800, 160 * 20460, drift=-0.8)  # a subframe begins at 2.8 s
    _, rows = listen(parameters, 8.9, [satellite], blackout=(0.8, 1.6))
    seconds, errors = satellite.errors(rows)
    assert seconds[0] < 0.6 and 1.6 < seconds[seconds > 0.9][0] < 2 and rms(errors[seconds > 1]) < 0.03
    ends = rows["bit_ms"] == 19
    (start,) = find_subframes(rows["bit"][ends])
    assert rows["time"][ends][start] == pytest.approx(2.82, abs=5e-4)


def test_subframes_are_found_in_either_polarity_and_one_wrong_bit_spoils_one():
    random = np.random.default_rng(0)
    bits = np.concatenate([[0, 1, 1], *(subframe(count, random) for count in range(3))])
    assert find_subframes(bits) == find_subframes(1 - bits) == [3, 303, 603]
    bits[400] ^= 1
    assert find_subframes(bits) == [3, 603]


@pytest.mark.parametrize("jammer_db", [None, 30])
def test_the_real_capture(recordings, truth, jammer_db):
    samples = read_pocket(recordings)[:1_000_000] / 256
    if jammer_db:
        samples += samples.std() * 10 ** (jammer_db / 20) * Tone("swept", 4e6, 2e6, 0).read(len(samples))
    rows = timed(RECEIVER.configure(settings(sample_rate=4e6)).start()(samples), 4e6)
    for entry in truth[POCKET]["satellites"]:
        chips = -entry["code_start_sample"] * chips_per_sample(4e6, entry["doppler_hz"])
        satellite = Satellite(entry["prn"], entry["cn0_dbhz"], entry["doppler_hz"], chips)
        own = rows["prn"] == satellite.prn
        assert rms(satellite.errors(rows)[1]) < 0.05
        assert rows["cn0"][own][-1] == pytest.approx(satellite.cn0_dbhz, abs=2)
        if flips := entry.get("nav_bit_flips_at_code_period"):
            periods = satellite.chips_at(rows["time"][own]) // 1023 - 1
            expected = [flip for flip in flips if periods[0] < flip <= periods[-1]]
            assert periods[1:][np.diff(rows["bit"][own]) != 0].tolist() == expected


@pytest.mark.parametrize(
    ("samples", "options", "words"),
    [
        (np.ones(9, complex), {"rate": 2e6}, "2.048 to 16.368 MS/s"),
        (np.ones(9, complex), {"rate": 20e6}, "2.048 to 16.368 MS/s"),
        (np.ones(9, complex), {}, "Give --rate"),
        (np.ones(9), {"rate": 4e6}, "set if_hz"),
        (np.ones(9, complex), {"rate": 4e6, "parameters": {"if_hz": 3e6}}, "lies within"),
        (np.ones(9, complex), {"rate": 4e6, "parameters": {"warm_start": True}}, "Leave it out"),
    ],
)
def test_what_cannot_work_is_refused(samples, options, words):
    with pytest.raises(ParameterError, match=words):
        hil.track(hil.Job("receiver:gps", samples, **options))


def test_a_files_rate_lets_if_hz_lie_beyond_the_default_rate():
    job = hil.Job("receiver:gps", np.ones(9), rate=16.368e6, parameters={"if_hz": 4.092e6})
    assert job.first_trial.prepared.parameters.decimate == 7


def test_the_plot_and_the_notes_name_each_satellite(tmp_path):
    job = hil.Job("receiver:gps")
    hil.track(job, engine="fixed", plot=tmp_path / "sky.svg")
    drawing = (tmp_path / "sky.svg").read_text()
    for each in satellites_of(job.parameters):
        assert f"<!-- {each.prn} -->" in drawing and any(
            note.startswith(f"PRN {each.prn}:") for note in job.notes
        )
    assert "<!-- jammer_hz -->" in drawing and "<!-- cn0 -->" in drawing


@pytest.mark.parametrize(
    ("fault", "failing"),
    [
        (lambda rows: {name: np.roll(values, 128) for name, values in rows.items()}, {"code_phase"}),
        (lambda rows: {"doppler": rows["doppler"] + 5}, {"doppler"}),
        (lambda rows: {"locked": rows["locked"] * (rows["prn"] > 12)}, {"prn"}),
        (lambda rows: {"locked": 0 * rows["locked"]}, {"prn"}),
        (lambda rows: {"bit": np.random.default_rng(0).integers(0, 2, len(rows["bit"]))}, {"bit"}),
        (lambda rows: {"bit": 1 - rows["bit"]}, set()),
    ],
)
def test_the_accuracy_verdict_sees_faults(fault, failing):
    trial = hil.Job("receiver:gps", parameters={"search_budget": 1}).first_trial
    rows = trial.run(trial.start("fixed"))
    rows |= fault(rows)
    checks = compare_series([BoardRun(trial, lambda *span: rows_of(rows, *span))], hil.Listener())
    assert {check.column for check in checks if not check.passed} == failing
