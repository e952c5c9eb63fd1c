"""Each of these blocks keeps to its twin, however the signal is cut, and refuses bad settings."""

import numpy as np
import pytest

from fixedpoint import blocks
from reference import ParameterError
from reference.rows import reported, values_at

# The sizes are those of the other tests, so that they are compiled once.
CASES = [
    ("adc", {"packing": "pair"}),
    ("dc_blocker", {}),
    ("dc_blocker", {"bits": 32}),
    ("mixer", {"iq": True}),
    ("mixer", {"iq": True, "bits": 32}),
    ("cic", {"iq": True}),
    ("tuner", {}),
    ("resampler", {"iq": True, "ratio": 2.5}),
    ("agc", {"iq": True}),
    ("squelch", {"iq": True}),
    ("notch", {}),
    ("notch", {"iq": True}),
    ("lms", {"iq": True}),
    ("lms", {"iq": True, "delay": 0}),
    ("goertzel", {}),
    ("discriminator", {}),
    ("pll", {}),
    ("pll", {"iq": False, "frequency": 0.2}),
    ("costas", {}),
    ("gardner", {"iq": True}),
    ("fsk", {}),
    ("afc", {"square": True}),
    ("kalman", {}),
]


@pytest.mark.parametrize(("name", "parameters"), CASES)
def test_a_block_is_within_its_tolerances_of_a_twin_that_is_fed_in_pieces(name, parameters):
    block = getattr(blocks, name)(**parameters)
    twin, settings = block.twin.settled(block.twin.defaults), block.twin.defaults
    samples = twin.scenario(settings, twin.samples, 3).samples
    running = twin.start(settings, 0)
    pieces = [running(piece) for piece in np.split(samples, [1, 1, 2, 9, 700, 2001])]
    floats = {key: np.concatenate([piece[key] for piece in pieces]) for key in pieces[0]}
    fixed = block.configure().start()(samples)
    at = np.intersect1d(reported(fixed), reported(floats))
    assert len(at) >= 0.99 * len(reported(floats)) > 0
    for column in twin.columns:
        if column.tolerance is not None:
            difference = column.difference(*(values_at(rows, column.name, at) for rows in (fixed, floats)))
            difference = difference * floats[column.weight][at] if column.weight else difference
            assert np.sqrt(np.mean(np.abs(difference) ** 2)) <= column.tolerance, column.name


@pytest.mark.parametrize(
    ("name", "parameters", "text"),
    [
        ("adc", {"bits": 12, "word": 8}, "does not fit a word of 8"),
        ("adc", {"offset": 3000}, "counted from mid-scale"),
        ("cic", {"decimate": 4096, "order": 5}, "would need 76 bits"),
        ("mixer", {"bits": 24}, "16 or 32"),
        ("tuner", {"decimate": 512, "reach": 9}, "number of taps"),
        ("squelch", {"close_db": 9}, "at most open_db"),
        ("notch", {"frequency": -0.1}, "For real samples"),
        ("lms", {"delay": 0}, "two real signals"),
        ("goertzel", {"frequency": 0.002}, "Set edge to 0.002"),
        ("discriminator", {"iq": False}, "takes complex samples"),
        ("pll", {"iq": False}, "hears its image"),
        ("costas", {"phases": 3}, "2, 4 or 8"),
        ("afc", {"points": 100}, "power of two"),
        ("afc", {"square": True, "span": 0.3}, "Squaring doubles"),
        ("fsk", {"deviation": 0.01}, "too near"),
        ("kalman", {"transition": np.eye(3)}, "needs 4 real numbers"),
        ("kalman", {"process": [[1, 2], [2, 1]]}, "no negative eigenvalue"),
        ("kalman", {"observation": [0, 1]}, "never settles"),
        ("kalman", {"start": [1, 1e3]}, "Lower start"),
    ],
)
def test_bad_settings_name_their_cause(name, parameters, text):
    with pytest.raises(ParameterError, match=text):
        getattr(blocks, name)(**parameters).configure()
