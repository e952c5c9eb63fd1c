"""Runs a carrier filter while the tone is there, and searches for the tone while it is not."""

import math
from typing import Any

from fixedpoint import Angle, Array, Complex, Fixed, Flag, Record, abs2, kernel
from fixedpoint.trackers.tones.particles import Leak, Mean
from fixedpoint.trackers.tones.samples import (
    Gate,
    Modulus,
    Sample,
    Screen,
    admit,
    fine_phasor,
    modulus_of,
)
from reference.trackers.carrier.model import DWELL_RANGE, SEARCH_BINS, CarrierParameters, model_of

RATE_UNIT = 2.0**-8  # a rate's random step is drawn as an angle, and then scaled by this

Rate = Fixed(32, 40, unit="turns a sample^2")
Dwell = Fixed(16, low=0, high=DWELL_RANGE[1], unit="samples")
Window = Fixed(16, low=-4096, high=4096)
# A turned sample's modulus is below 12, and a dwell's sum below 2^18, so neither ever wraps.
Probe = Fixed(16, 11, overflow="wrap", unit="input")
Sum = Fixed(32, 11, overflow="wrap", unit="input")
Power = Fixed(64, 22, signed=False, unit="input^2")
Agreement = Fixed(48, 24, unit="input^2")
Share = Fixed(32, 33, low=0, high=1 / DWELL_RANGE[0])


class Search(Record):
    """How the tone is looked for, and when it counts as lost."""

    first: Flag  # search from the first sample on
    dwell: Dwell
    inverse_dwell: Share
    spacing: Angle  # between bins, turns a sample
    reach: Window  # sets of bins on each side of the central one
    least_sum: Sum  # squelch * dwell
    least_agreement: Agreement  # over a dwell


class Start(Record):
    frequency: Angle  # turns a sample
    amplitude: Complex[Mean]


class Leaks(Record):
    """1 - decay."""

    frequency: Leak
    amplitude: Leak


class Lock(Record):
    searching: Flag
    seen: Dwell  # samples of this dwell
    window: Window  # which set of bins is searched: 0, 1, -1, 2, ...
    leader: Window  # the window with the strongest tone since the search began
    lead: Power  # of that tone's sum; 0 if there is none
    held: Angle  # the frequency at the end of the last good dwell
    centre: Angle  # the frequency from which the filter started; its own is counted from here
    agreement: Agreement  # of this dwell's samples with their predictions
    sums: Array[Complex[Sum], SEARCH_BINS]
    screen: Screen


class Estimate(Record):
    frequency: Angle  # the tone's turn from one sample to the next
    rate: Rate  # slope of the frequency
    amplitude: Modulus  # 0 while searching
    lost: Flag  # 1 while searching, and where nothing that the filter expects explains the sample


@kernel
def lowest_bin(lock: Lock, search: Search) -> Any:
    """One bin lies on the held frequency, where the tone most likely is; between two it would tie them."""
    return Angle(lock.held + search.spacing * (SEARCH_BINS * lock.window - SEARCH_BINS // 2))


@kernel
def listen(lock: Lock, search: Search, sample: Complex[Sample]) -> None:
    """Add a sample to each bin, turned on to the dwell's last sample, where the filter will take over."""
    remaining = search.dwell - lock.seen
    probe = Complex[Probe](sample * fine_phasor(Angle(lowest_bin(lock, search) * remaining)))
    onwards = fine_phasor(Angle(search.spacing * remaining))
    for index in range(SEARCH_BINS):
        lock.sums[index] = Complex[Sum](lock.sums[index] + probe)
        probe = Complex[Probe](probe * onwards)


@kernel
def decide(lock: Lock, search: Search) -> Any:
    """End a dwell of searching. If the strongest bin is a tone, the search ends; returns its amplitude."""
    best, peak = 0, 0
    for index, total in enumerate(lock.sums):
        if abs2(total) > peak:
            best, peak = index, abs2(total)
    amplitude = Complex[Mean](lock.sums[best] * search.inverse_dwell)
    # The first tone that is met may be a sideband, so it is taken only when no other window has beaten it.
    is_tone = peak >= search.least_sum * search.least_sum
    is_leader = lock.lead > 0 and lock.window == lock.leader
    if is_leader:
        lock.lead = 0
    elif is_tone and search.reach > 0 and peak > lock.lead:
        lock.leader, lock.lead = lock.window, peak
    if is_tone and (is_leader or search.reach == 0):
        lock.searching = False
        lock.centre = Angle(lowest_bin(lock, search) + best * search.spacing)
    for index in range(SEARCH_BINS):
        lock.sums[index] = 0
    window = -lock.window if lock.window > 0 else 1 - lock.window
    lock.window = 0 if window > search.reach else Window(window)
    return amplitude


@kernel
def judge(lock: Lock, search: Search, frequency: Angle) -> None:
    """End a dwell of tracking."""
    lock.searching = lock.agreement < search.least_agreement
    lock.agreement = 0
    if not lock.searching:
        lock.held, lock.window = frequency, 0


def receiver(Filter: Any, FilterParams: Any, restart: Any, advance: Any, seed: Any = None) -> tuple[Any, Any]:
    """(init, step) around a filter.

    `restart(filter, params, amplitude)` starts it at a frequency of 0. `advance(filter, params, centre,
    sample, use)` returns its estimate with the frequency counted from `centre`, the sample's agreement with
    its prediction, and whether the sample is unexplained. `seed(filter, params)` is called once.
    """

    class Params(FilterParams):
        start: Start
        search: Search
        gate: Gate  # a modulus further than this from the tracked amplitude is an outlier

    class State(Record):
        lock: Lock
        filter: Filter

    @kernel
    def acquire(state: State, params: Params, amplitude: Complex[Mean]) -> None:
        state.lock.screen = Screen(modulus_of(amplitude), False)
        restart(state.filter, params, amplitude)

    @kernel
    def init(state: State, params: Params) -> None:
        """Start on the given tone, or searching around it."""
        state.lock.searching = params.search.first
        state.lock.held = state.lock.centre = params.start.frequency
        if seed is not None:
            seed(state.filter, params)
        acquire(state, params, params.start.amplitude)

    @kernel
    def step(state: State, params: Params, sample: Complex[Sample]) -> Estimate:
        """Track the tone through one sample, or search for it."""
        lock = state.lock
        lock.seen = 1 if lock.seen >= params.search.dwell else Dwell(lock.seen + 1)
        if lock.searching:
            listen(lock, params.search, sample)
            if lock.seen == params.search.dwell:
                amplitude = decide(lock, params.search)
                if not lock.searching:
                    acquire(state, params, amplitude)
            return Estimate(lock.held, 0, 0, True)
        use = admit(lock.screen, params.gate, sample)
        offset, rate, lock.screen.level, agreement, unexplained = advance(
            state.filter, params, lock.centre, sample, use
        )
        frequency = Angle(lock.centre + offset)
        if use:
            lock.agreement = Agreement(lock.agreement + Agreement(agreement))
        if lock.seen == params.search.dwell:
            judge(lock, params.search, frequency)
        return Estimate(frequency, rate, lock.screen.level, unexplained or lock.screen.outlier)

    return init, step


def receiver_coefficients(parameters: CarrierParameters) -> dict[str, Any]:
    model = model_of(parameters)
    return {
        "start": {"frequency": model.frequency / math.tau, "amplitude": model.amplitude},
        "search": {
            "first": int(parameters.search_first),
            "dwell": model.dwell,
            "inverse_dwell": 1 / model.dwell,
            "spacing": model.spacing / math.tau,
            "reach": model.reach,
            "least_sum": model.dwell * model.squelch,
            "least_agreement": model.dwell * model.squelch**2 / 2 if model.squelch else float(Agreement.min),
        },
        "gate": min(model.gate, float(Gate.max)),
        "leaks": {"frequency": 1 - model.frequency_decay, "amplitude": 1 - model.amplitude_decay},
    }
