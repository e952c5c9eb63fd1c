"""Chains: rates, columns, joints, errors, and stages called by hand."""

import numpy as np
import pytest
from blocks.running import tone

import hil
from fixedpoint import Array, Constant, Fixed, KernelError, Record, Tracker, cast, chain, kernel
from fixedpoint.blocks import cic, fft, fir, iir, mixer, pll
from reference import Column, ParameterError, Twin, linear

Q15 = Fixed(16, 15)


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_a_frequency_after_mixing_and_decimation_is_the_files(engine):
    joined = chain("tone", mixer(frequency=0.1), cic(decimate=8), pll())
    columns = hil.track(hil.Job(joined, tone(104.8 / 1000, 16000), rate=1000), engine=engine).columns
    assert columns["frequency"][-200:] == pytest.approx(104.8, abs=0.01)
    assert columns["time"][:2] == pytest.approx([0.007, 0.015])


def test_a_loop_that_never_locks_has_shown_nothing():
    joined = chain("deaf", fir(iq=True), pll())
    noise = np.random.default_rng(0).uniform(-0.01, 0.01, 600).view(complex)
    result = hil.verify(hil.Job(joined, noise, parameters={"fir_cutoff": 0.49}), board="host", diagnose=False)
    assert not result.accuracy.passed and "locked is 0 on every row" in str(result)


def test_a_failure_names_the_first_stage_that_loses_accuracy():
    result = hil.verify(
        chain("coarse", fir(taps=9), cast(Fixed(7, 6)), fir(taps=5, decimate=2)), board="host"
    )
    assert result.exactness.passed and not result.passed
    assert [(joint.stage, joint.passed) for joint in result.joints] == [
        ("fir", True),
        ("cast", False),
        ("fir2", False),
    ]
    assert "The first stage that loses it is cast" in str(result)


def test_parameters_reach_their_stage():
    joined = chain("two", ("first", fir(taps=9)), fir(taps=5))
    design = hil.Job(joined, parameters={"first_decimate": 3, "fir_taps": 7}).design
    assert design.most_rows(9) == 3 and design.params.leaves[-1].name == "fir.taps[6]"


@pytest.mark.parametrize(
    ("stages", "said"),
    [
        (lambda: (fir(bits=32), fir()), r"fir gives Fixed\(32, 31\).*put cast\(Fixed\(16, 15\)\)"),
        (lambda: (mixer(), fir(iq=False)), "makes the signal real"),
        (lambda: (fft(), fir()), "fft gives Array"),
        (lambda: (fir(), "iir"), "Stage 2 of the chain is a str"),
        (lambda: (("a", fir()), ("a", fir())), "cannot label"),
        (lambda: (), "needs a stage"),
    ],
)
def test_stages_that_do_not_fit_are_refused(stages, said):
    with pytest.raises(KernelError, match=said):
        chain("bad", *stages())


def test_a_stage_can_be_called_by_hand_for_feedback():
    stage = fir(taps=[0.25, 0.25]).stage()

    class State(Record):
        inner: stage.State
        last: Q15

    class Params(Record):
        inner: stage.Params

    @kernel
    def step(state: State, params: Params, x: Q15) -> Q15:
        state.last = Q15(stage.step(state.inner, params.inner, Q15(x - state.last)))
        return state.last

    twin = Twin(
        "loop", columns=(Column("output", tolerance=1e-4),), start=linear([0.25, 0.25], [1, 0.25, 0.25])
    )
    assert hil.verify(Tracker(twin, step, {"inner": stage.coefficients}), board="host")


def test_ranges_and_tune_reach_every_stage():
    joined = chain("pair", fir(taps=9, decimate=2), iir(sections=1))
    assert {"Tap", "Joint"} <= {proposal.format.name for proposal in hil.ranges(joined).formats}
    assert (
        hil.Job(joined, config=hil.Config(formats={"Tap": (12, 11)})).design.params.leaves[0].format.bits
        == 12
    )


class Section(Record):
    gain: Q15
    pair: Array[Q15, 2]


class Sections(Record):
    sections: Array[Section, 2]


@kernel
def first_gain(state: Section, params: Sections, x: Q15) -> Q15:
    return Q15(x * params.sections[0].gain)


@pytest.mark.parametrize(
    "given",
    [
        lambda _: {"sections": [Section(0.5, [0.1, 0.2]), Section(gain=0.25, pair=np.array([0.3, 0.4]))]},
        lambda _: {"sections": [(0.5, (0.1, 0.2)), {"gain": np.float32(0.25), "pair": [0.3, 0.4]}]},
        lambda _: Sections([Section(0.5, [0.1, 0.2]), (0.25, [0.3, 0.4])]),
    ],
)
def test_coefficients_may_be_given_in_the_obvious_ways(given):
    design = Tracker(Twin("given"), first_gain, given).configure()
    values = design.params.values(design.params.unpack(design.coefficients))[0]
    assert values == pytest.approx([0.5, 0.1, 0.2, 0.25, 0.3, 0.4], abs=2e-5) and not design.warnings


def test_a_constant_takes_a_matrix_but_no_ragged_one():
    assert float(Constant(Q15, np.eye(4) / 2)[2][2]) == 0.5
    with pytest.raises(KernelError, match="differ in length"):
        Constant(Q15, [[0.1, 0.2], [0.3, 0.4, 0.5]])
    with pytest.raises(ParameterError, match="differ in length"):
        iir(sections=[[1, 0, 0, 1, 0, 0], [1, 0, 0, 1]])
