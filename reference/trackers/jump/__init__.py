"""Frequency-jump detection, after Mohamed, Shalash and Kamal, "Fast Accurate Detection of Frequency Jumps
Using Kalman Filter with Non Linear Improvements"."""

from reference.trackers.jump import adaptive, kalman, model
from reference.trackers.jump.kalman import bandwidth, steady_gain
from reference.trackers.jump.preparation import prepare
from reference.trackers.jump.review import AlarmReview
from reference.twin import Column, Twin

__all__ = ["TWINS", "bandwidth", "steady_gain"]

_COLUMNS = (
    Column("estimate", "level", "the filtered level", tolerance=0.01),
    Column("alarm", "plain", "1 where the reading lies beyond the threshold", tolerance=0.05),
)


def _twin(method: str, defaults: model.JumpParameters, summary: str) -> Twin:
    return Twin(
        f"jump:{method}",
        defaults,
        _COLUMNS,
        kalman.start,
        model.simulate,
        summary,
        real_input=True,
        prepare=prepare,
        review=AlarmReview,
    )


TWINS = {
    method: _twin(method, defaults, summary)
    for method, defaults, summary in (
        ("pulse", model.PulseParameters(), "Kalman filter that opens wide at the first alarm"),
        ("kalman", model.JumpParameters(), "ordinary Kalman filter; alarms change nothing"),
        ("hold", model.HoldParameters(), "Kalman filter that opens a little while alarms last"),
        ("ramp-up", model.RampUpParameters(), "Kalman filter that opens further with each alarm"),
        ("ramp-down", model.RampDownParameters(), "Kalman filter that opens wide, then less with each alarm"),
    )
}
TWINS["adaptive"] = Twin(
    "jump:adaptive",
    adaptive.AdaptiveParameters(),
    (
        _COLUMNS[0],
        Column("alarm", "plain", "1 where a second reading confirms a jump", tolerance=0.05),
        Column("noise", "amplitude", "the rms of a reading", tolerance=0.01),
        Column("wander", "amplitude", "the rms of the level's change in one sample", tolerance=0.01),
    ),
    adaptive.start,
    adaptive.simulate,
    "learns level, noise and wander as it goes, for a log whose noise changes",
    real_input=True,
    prepare=adaptive.prepare,
    review=AlarmReview,
)
