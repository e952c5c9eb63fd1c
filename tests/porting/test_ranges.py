"""`ranges` reports what the model really held, and `blame_casts` finds seeded faults."""

import numpy as np
import pytest

import hil
from hil.porting import blame_casts
from hil.porting.words import top_bits

FREQUENCY = "Frequency = Fixed(32, 32"


def named(result, name, kind="cast"):
    (found,) = (each for each in result.variables if (each.name, each.kind) == (name, kind))
    return found


@pytest.mark.parametrize(
    ("low", "high", "signed", "bits"),
    [
        (-1, 0.99, True, 1),
        (-1, 1, True, 2),
        (-1.01, 0, True, 2),
        (0, 255, False, 8),
        (0, 0.1, False, -3),
        (0, 0, True, None),
    ],
)
def test_bits_before_the_binary_point(low, high, signed, bits):
    assert top_bits(low, high, signed) == bits


def test_observed_ranges_are_those_of_the_outputs_and_lie_within_the_proved(example):
    result = hil.ranges(example)
    frequencies = hil.track(example, engine="fixed").columns["frequency"]
    cast = named(result, "Frequency")
    assert cast.observed == (frequencies.min(), frequencies.max())
    assert (cast.visits, cast.saturations) == (2000, 0)
    assert (
        cast.text == "Frequency(state.frequency + params.frequency_gain * error)"
        and cast.text in cast.line.text
    )
    assert 2**-6 < np.abs(frequencies).max() < 2**-5
    assert (cast.unused_bits, cast.proposed(0), cast.proposed(2)) == (4, "Fixed(28, 32)", "Fixed(30, 32)")
    for each in result.variables:
        assert each.proved[0] <= each.observed[0] <= each.observed[1] <= each.proved[1]
    assert named(hil.ranges(example, trials=3), "Frequency").visits == 6000


def test_the_proposal_cures_a_saturation(variant):
    path = variant((FREQUENCY, "Frequency = Fixed(32, 37"))
    result = hil.ranges(path)
    cast = named(result, "Frequency")
    assert cast.saturations == result.saturations == hil.track(path, engine="fixed").saturations > 0
    assert cast.unused_bits == -1
    proposed = {each.format.name: each.words for each in result.formats}
    assert hil.ranges(hil.Job(path, config=hil.Config(formats=proposed))).saturations == 0


def test_fraction_bits_are_proposed_where_many_values_vanish(variant):
    error = named(hil.ranges(variant(("Error = Fixed(32, 24", "Error = Fixed(16, 1"))), "Error")
    assert error.underflows > 500 and error.proposed() == "Fixed(16, 13)"


def test_clipped_inputs_and_underflows_of_a_file_of_trials(example, tmp_path):
    np.save(path := tmp_path / "trials.npy", np.array([[9, 1e-12, 1], [-20, 0, 3e-9j]]))
    result = hil.ranges(hil.Job(example, path, gain=1))
    real = named(result, "sample.real", "input")
    assert (real.observed, real.saturations, real.underflows, result.samples) == ((-20, 9), 2, 1, 6)
    assert named(result, "Error").underflows == 1


@pytest.mark.parametrize("name", ["jump", "harmonic:sir"])
def test_shipped_trackers(name):
    result = hil.ranges(name)
    casts = [each for each in result.variables if each.kind == "cast" and each.observed]
    assert casts and all(each.line.text for each in casts)
    assert all(each.proved[0] <= each.observed[0] <= each.observed[1] <= each.proved[1] for each in casts)


@pytest.mark.parametrize(
    ("config", "name", "place"),
    [
        (hil.Config(formats={"Error": (6, 2)}), "Error", "pll.py:"),
        (hil.Config(formats={"PhaseGain": (8, 9)}), "PhaseGain", "the coefficient phase_gain"),
        (hil.Config(tables={"sin": 0.1}), "sin", ""),
    ],
)
def test_a_coarse_format_or_table_is_blamed(example, config, name, place):
    (first, places, share), *_ = blame_casts(hil.Job(example, config=config))
    assert first == name and place in " ".join(places) and share > 0.9


def test_two_faults_in_the_source_are_both_blamed(variant):
    path = variant((FREQUENCY, "Frequency = Fixed(14, 14"), ("Error = Fixed(32, 24", "Error = Fixed(5, 1"))
    assert {name for name, _, share in blame_casts(path) if share > 0.05} == {"Frequency", "Error"}


def test_no_cast_is_blamed_for_a_wrong_sign(variant):
    assert blame_casts(variant(("cosine - sample.real", "cosine + sample.real"))) == []
