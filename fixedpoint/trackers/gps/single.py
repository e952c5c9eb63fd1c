"""The extended Kalman filter."""

from typing import Any

from fixedpoint import Record, kernel
from fixedpoint.trackers.gps.code import generate_code, in_period
from fixedpoint.trackers.gps.formats import Chips, Estimate, Input, Params
from fixedpoint.trackers.gps.kalman import kalman
from fixedpoint.trackers.gps.receiver import is_row_due, receive, receiver_record


def ekf_kernels(sizes: Any) -> tuple[Any, Any]:
    Filter, start, correct, predict = kalman(sizes.ar_order, randomised=False)

    class State(Record):
        receiver: receiver_record(sizes.ar_order)
        filter: Filter

    @kernel
    def init(state: State, params: Params) -> None:
        """Generate the satellite's code and start at the expected code phase."""
        generate_code(state.receiver.code, params.prn)
        start(state.filter, params, in_period(params.code_phase))

    @kernel
    def step(state: State, params: Params, sample: Input) -> Estimate:
        """Track one sample."""
        primed = receive(state.receiver, params, sample)
        if primed:
            correct(state.filter, params, state.receiver.code, state.receiver.received, 0)
        code_phase = state.filter.code_phase
        amplitude = state.filter.coefficients[0]
        state.filter.code_phase = in_period(code_phase + params.code_step)
        if primed:
            predict(state.filter, params)
        return Estimate(Chips(code_phase), amplitude.real, amplitude.imag, is_row_due(state.receiver, params))

    return init, step
