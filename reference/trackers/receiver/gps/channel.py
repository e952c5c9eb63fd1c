"""One satellite's loops in float. Its replica and carrier are exact at every sample."""

import cmath
import math

import numpy as np

from reference.trackers.gps.codes import CODE_CHIPS, ca_code
from reference.trackers.receiver.gps import rules
from reference.trackers.receiver.gps.parameters import GpsReceiverParameters


def _turns(value: complex) -> float:
    return cmath.phase(value) / (2 * math.pi)


class Bits:
    """Finds the bits' edges by where the prompt changes sign, and sums each bit."""

    def __init__(self) -> None:
        self.place, self.total = -1, 0.0  # the period of the bit, or -1 before its edge is known
        self._votes, self._count, self._last = np.zeros(rules.PERIODS_A_BIT, int), 0, 0.0
        self._edge: int | None = None

    def add(self, level: float, locked: bool) -> None:
        self._count = count = (self._count + 1) % rules.PERIODS_A_BIT
        if locked and (level < 0) != (self._last < 0):
            self._votes[count] += 1
            if self._votes[count] >= rules.SYNC_VOTES + (
                0 if self._edge is None else self._votes[self._edge]
            ):
                self._edge = count
            if self._votes[count] >= rules.MOST_VOTES:
                self._votes //= 2
        self._last = level
        self.place = -1 if self._edge is None else (count - self._edge) % rules.PERIODS_A_BIT
        self.total = level + (self.total if self.place > 0 else 0)


class Channel:
    def __init__(self, parameters: GpsReceiverParameters, prn: int, epoch: float, doppler: float) -> None:
        self.prn, self.doppler, self.bits = prn, doppler, Bits()
        self.epoch = epoch  # where the next code period begins, in baseband samples
        self.age, self.locked, self.confirmed, self.failed = 0, False, False, False
        self._parameters, self._code = parameters, ca_code(prn)
        self._carrier = self._slip = self._power = self._noise = self._recent = 0.0
        self._last = self._turning = 0j
        self._unlocked = 0

    @property
    def start(self) -> int:
        return math.ceil(self.epoch)

    @property
    def noise(self) -> float:
        return max(self._noise, rules.LEAST_NOISE)

    @property
    def signal(self) -> float:
        return max(self._power - self._noise, 1 / 64)

    @property
    def cn0(self) -> float:
        return 10 * math.log10(1000 * self.signal / self.noise) + rules.SIGN_LOSS_DB

    def follow(self, signs: np.ndarray) -> None:
        """Take one code period, from `start` on."""
        parameters, start, doppler = self._parameters, self.start, self.doppler
        at = np.arange(-1, parameters.groups * rules.GROUP + 1)
        chips = (at + start - self.epoch) * (CODE_CHIPS / parameters.period)
        code, at = self._code[np.floor(chips).astype(int) % CODE_CHIPS], at[1:-1]
        carrier = np.exp(-2j * np.pi * (self._carrier + at * (doppler / parameters.rate)))
        wiped = signs[: len(at)] * carrier / math.sqrt(2 * len(at))
        prompt, difference = complex(wiped @ code[1:-1]), complex(wiped @ (code[2:] - code[:-2]))
        self.age += 1
        self._power += (abs(prompt) ** 2 - self._power) / min(self.age, rules.POWER_MEMORY)
        if self.age <= rules.PULL_IN:
            self._pull_in(prompt)
        else:
            self._follow_carrier(prompt)
            self._judge(prompt)
            self.bits.add(prompt.real, self.locked)
        # At a whole number of samples a chip the replica's edges do not lie where they were asked for.
        self._follow_code(prompt, difference, float(np.mean(chips % 1)) - 0.5)
        self._carrier = (self._carrier + (self.start - start) * doppler / parameters.rate) % 1

    def _pull_in(self, prompt: complex) -> None:
        self._turning, self._last = self._turning + prompt * self._last.conjugate(), prompt
        if self.age == rules.PULL_IN:
            self.failed = abs(self._turning) < self._power * (rules.PULL_IN - 1) / 2
            self.doppler += 1000 * _turns(self._turning)
            self._carrier += _turns(prompt) + _turns(self._turning) / 2

    def _follow_carrier(self, prompt: complex) -> None:
        """The gains are those of a straight line through the phases so far, down to a floor."""
        error = _turns(prompt**2) / 2
        n = min(self.age - rules.PULL_IN + rules.CARRIER_HEAD_START, rules.CARRIER_MEMORY)
        self._carrier += error * 2 * (2 * n - 1) / (n * (n + 1))
        self.doppler += 1000 * error * 6 / (n * (n + 1))
        self.doppler = min(max(self.doppler, -rules.MOST_DOPPLER_HZ), rules.MOST_DOPPLER_HZ)

    def _follow_code(self, prompt: complex, difference: complex, replica_lag: float) -> None:
        power = max(self.signal, self._power / 2)
        measured = (difference * prompt.conjugate()).real / power / self._parameters.slope
        error, gain = min(max(measured, -1), 1) - replica_lag, 1 / min(self.age + 1, rules.CODE_MEMORY)
        if self.age > rules.FIRST_LOCK:
            self._slip += error / (4 * rules.CODE_MEMORY**2)
        ahead = self.doppler / rules.L1_HZ + (gain * error + self._slip) / CODE_CHIPS
        self.epoch += self._parameters.period * (1 - ahead)

    def _judge(self, prompt: complex) -> None:
        """In lock the signal is all in phase, so the quadrature shows the noise."""
        self._noise += (2 * prompt.imag**2 - self._noise) / min(self.age - rules.PULL_IN, rules.POWER_MEMORY)
        most = rules.MOST_LOCK_SNR * self.noise
        self._recent += (min(max((prompt**2).real, -most), most) - self._recent) / rules.LOCK_MEMORY
        if self.locked:
            self.locked = self._recent > rules.UNLOCK_SNR * self.noise
        elif self.age >= rules.FIRST_LOCK and self.signal > rules.LOCK_SNR * self.noise:
            self.locked = self._recent > rules.RELOCK_SNR * self.noise
        self._unlocked = 0 if self.locked else self._unlocked + 1
        self.failed = self._unlocked >= rules.PATIENCE

    def is_leak_of(self, other: "Channel") -> bool:
        apart = abs(math.remainder(self.doppler - other.doppler, 1000))
        ratio = rules.LEAK_RATIO if apart < rules.LEAK_HZ else rules.DROWNED_RATIO
        return other.age > rules.PULL_IN and other.signal > ratio * self.signal
