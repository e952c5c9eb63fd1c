"""Host speed: against the usual Python libraries, and at ten times the usual size. Times are CPU time."""

import time

import numpy as np
from apytypes import APyFixed, OverflowMode, QuantizationMode
from filterpy.kalman import KalmanFilter

import hil
from fixedpoint.trackers import jump
from reference.trackers.jump import steady_gain


def timed(start, samples, repeats=3):
    """The least seconds that a fresh filter takes, after one run that compiles it, and its result."""
    start()(samples[:10])
    times = []
    for _ in range(repeats):
        running, began = start(), time.process_time()
        result = running(samples)
        times.append(time.process_time() - began)
    return min(times), result


def _cast(form):
    form = form.resolve()
    mode = QuantizationMode.TRN if form.rounding == "floor" else QuantizationMode.RND
    options = {"bits": form.bits + (not form.signed), "frac_bits": form.frac}
    return (
        lambda value: value.cast(**options, quantization=mode, overflow=OverflowMode.SAT),
        lambda value: APyFixed.from_float(value, **options),
    )


def apytypes_jump(parameters):
    """The jump kernel in its own formats. It divides where the kernel reads a table, which is less work."""
    (
        (level_of, reading_of),
        (fine_of, fine),
        (distance_of, distance),
        (gain_of, gain_from),
        (variance_of, variance),
    ) = map(_cast, (jump.Level, jump.FineLevel, jump.Distance, jump.Gain, jump.Variance))
    given = jump.coefficients(parameters)
    drift, first_boost, change = (variance(given[name]) for name in ("drift", "boost", "boost_change"))
    limit, growth, zero, one = (
        distance(given["limit"]),
        distance(given["limit_growth"]),
        variance(0),
        variance(1),
    )

    def run(samples):
        level, gain, boost, estimates = fine(0), gain_from(given["steady_gain"]), first_boost, []
        for sample in samples.tolist():
            error = reading_of(sample) - level_of(level)
            predicted = gain + drift
            if error * error > limit * (limit + distance_of(growth * gain)):
                predicted, boost = predicted + boost, variance_of(max(boost + change, zero))
            else:
                boost = first_boost
            gain = gain_of(predicted / (one + predicted))
            level = fine_of(level + gain * error)
            estimates.append(float(level_of(level)))
        return {"estimate": np.array(estimates)}

    return run


def filterpy_kalman(parameters):
    kalman = KalmanFilter(dim_x=1, dim_z=1)
    kalman.H[:], kalman.Q[:], kalman.R[:] = 1, parameters.process_noise, parameters.noise_variance
    kalman.P[:] = steady_gain(parameters.process_noise, parameters.noise_variance) * parameters.noise_variance

    def run(samples):
        estimates = []
        for sample in samples:
            kalman.predict()
            kalman.update(sample)
            estimates.append(kalman.x[0, 0])
        return {"estimate": np.array(estimates)}

    return run


def _start(tracker, engine, parameters):
    if engine == "float":
        return lambda: tracker.twin.start(parameters, 0)
    return tracker.configure(parameters).start


def speed_up(name, engine, other, count=20_000):
    """Samples a second for our filter and for `other`, which must give the same estimates."""
    tracker = hil.load_tracker(name)
    parameters = tracker.twin.defaults
    samples = tracker.twin.scenario(parameters, 50 * count, 0).samples
    ours, our_rows = timed(_start(tracker, engine, parameters), samples)
    theirs, their_rows = timed(lambda: other(parameters), samples[:count])
    np.testing.assert_allclose(our_rows["estimate"][:count], their_rows["estimate"], atol=1e-3)
    return len(samples) / ours, count / theirs


def growth(name, engine, count):
    """How many times longer ten times the samples take, and ten times the particles."""
    tracker = hil.load_tracker(name)
    usual = tracker.twin.defaults
    samples = tracker.twin.scenario(usual, 10 * count, 0).samples
    base = timed(_start(tracker, engine, usual), samples[:count])[0]
    longer = timed(_start(tracker, engine, usual), samples)[0]
    wider = timed(
        _start(tracker, engine, usual.updated({"particles": 10 * usual.particles})), samples[:count]
    )[0]
    return longer / base, wider / base
