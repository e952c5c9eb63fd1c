"""The sizes, thresholds and timetable that the float receiver and its kernels both follow."""

from enum import IntEnum

from reference.trackers.gps.codes import CHIP_RATE, CYCLES_PER_CHIP

L1_HZ = CHIP_RATE * CYCLES_PER_CHIP
PERIODS_A_BIT = 20

# In baseband samples.
BLOCK = 32  # the notch fits one tone to these, and their signs fill a word
GROUP = 3 * BLOCK  # correlated before the carrier is taken off
FRAME = 4 * BLOCK  # one step, which gives at most one row

# The notch judges a block by its `fit`: the share of its power that the expected tone explains.
JAMMED_FIT = 0.25  # on average; noise alone gives 0.06, or up to 0.15 where it is narrower than the band
STRONG_FIT = 0.7
FIT_MEMORY = 16  # blocks
RATE_DOUBTS = 2  # new frequencies that are tried before the sweep's rate is measured again

# A channel's life, in code periods. Powers are in units of the noise of one period.
PULL_IN = 12  # the frequency is measured; then the phase loop closes
FIRST_LOCK = 32
PATIENCE = 100  # without lock, before the satellite is given up
CARRIER_MEMORY, CODE_MEMORY, POWER_MEMORY, LOCK_MEMORY = 64, 100, 128, 16
CARRIER_HEAD_START = 6  # the periods of phase that the measured frequency is worth
LEAST_NOISE = 0.75
LOCK_SNR, RELOCK_SNR, UNLOCK_SNR, MOST_LOCK_SNR = 2.0, 1.5, 0.625, 8
MOST_DOPPLER_HZ = 8000
SIGN_LOSS_DB = 1.96  # of keeping only signs; C/N0 is reported as before it
# A satellite leaks into another's code at least 21 dB down, at whole kHz from its own Doppler shift.
LEAK_RATIO, LEAK_HZ = 40, 15
DROWNED_RATIO = 256  # signs distort a signal so strong, and then it leaks at any frequency
SYNC_VOTES, MOST_VOTES = 3, 15

# The search. A score is the greatest power among the code phases over their mean.
POINTS = 2048
REACH_KHZ = 6
QUICK_MS, DEEP_MS = 4, 8  # summed coherently
FOUND_SCORE, REFOUND_SCORE, SURE_SCORE = 14.5, 12, 24
# On the first lap a leak's source may not be known yet. Leaks score as noise does, but they can be tracked.
FIRST_LAP_SCORE = 20
NOISE_SCORE = 14  # a runner-up above this shows cross-correlation
SAME_PEAK = 6 / POINTS  # of a code period
LOST_MS = 10_000  # for which a lost satellite is looked for at its last Doppler shift
# Without a limit, the time between searches of the sky doubles up to the first of these.
MOST_PAUSE_MS, LOST_PAUSE_MS = 512, 16


class Task(IntEnum):
    """The search's work, in order. Each is cut into slices, so that none holds up the tracking."""

    PLAN = 0
    REPLICA = 1  # for a channel; then back to PLAN
    CHIPS = 2
    SPLIT_CODE = 3
    COMBINE_CODE = 4
    KEEP_CODE = 5
    CLEAR = 6
    SNAPSHOT = 7
    FOLD = 8
    SPLIT_SIGNAL = 9
    COMBINE_SIGNAL = 10
    KEEP_SIGNAL = 11
    MULTIPLY = 12  # from here on, once for each kHz
    COMBINE_PRODUCT = 13
    SCAN = 14


# Each task's slices, and what one is charged in Cortex-M4 instructions. REPLICA has a slice for each group
# of either replica, and FOLD one for each frame of the snapshot.
_SPLIT, _COMBINE, _KEEP = (8, 1770), (40, 2530), (32, 1600)
SLICES, CHARGES = zip(
    *[(1, 500), (0, 1700), (16, 2000), _SPLIT, _COMBINE, _KEEP, (2, 1500), (1, 3000), (0, 1830)],
    *[_SPLIT, _COMBINE, _KEEP, (16, 1980), _COMBINE, (8, 1400)],
    strict=True,
)
IDLE_CHARGE = 280  # what a channel without a satellite leaves to the search in each frame


def snapshot_frames(milliseconds: int, period: float) -> int:
    return int(milliseconds * period // FRAME)
