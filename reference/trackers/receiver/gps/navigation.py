"""The framing of the 50 bit/s message (IS-GPS-200, 20.3): words with parity, ten to a subframe."""

import numpy as np

PREAMBLE = (1, 0, 0, 0, 1, 0, 1, 1)
WORD_BITS, DATA_BITS, SUBFRAME_BITS = 30, 24, 300

# For each parity bit: which of the last two bits of the word before it adds, and which data bits, from 1.
_PARITY = (
    (0, (1, 2, 3, 5, 6, 10, 11, 12, 13, 14, 17, 18, 20, 23)),
    (1, (2, 3, 4, 6, 7, 11, 12, 13, 14, 15, 18, 19, 21, 24)),
    (0, (1, 3, 4, 5, 7, 8, 12, 13, 14, 15, 16, 19, 20, 22)),
    (1, (2, 4, 5, 6, 8, 9, 13, 14, 15, 16, 17, 20, 21, 23)),
    (1, (1, 3, 5, 6, 7, 9, 10, 14, 15, 16, 17, 18, 21, 22, 24)),
    (0, (3, 5, 6, 8, 9, 10, 11, 13, 15, 19, 22, 23, 24)),
)


def _word(data: np.ndarray, before: np.ndarray) -> np.ndarray:
    parity = [(before[last] + sum(data[bit - 1] for bit in bits)) % 2 for last, bits in _PARITY]
    return np.concatenate([data ^ before[1], parity])


def _binary(value: int, bits: int) -> list[int]:
    return [value >> place & 1 for place in reversed(range(bits))]


def subframe(count: int, random: np.random.Generator) -> np.ndarray:
    """Subframe `count` of the week as it is sent: preamble, time and number, and random contents."""
    data = random.integers(0, 2, (SUBFRAME_BITS // WORD_BITS, DATA_BITS))
    data[0, :8], data[1, :17], data[1, 19:22] = PREAMBLE, _binary(count + 1, 17), _binary(count % 5 + 1, 3)
    words = [np.zeros(2, int)]
    for number, bits in enumerate(data, 1):
        before = words[-1][-2:]
        if number in (2, 10):  # their last two data bits are chosen to end the word in zeros
            bits[23] ^= _word(bits, before)[28]
            bits[22] ^= _word(bits, before)[29]
        words.append(_word(bits, before))
    return np.concatenate(words[1:])


def find_subframes(bits: np.ndarray) -> list[int]:
    """Where a preamble of either polarity begins ten words whose parity holds."""
    bits, starts = np.asarray(bits, int), []
    for start in range(len(bits) - SUBFRAME_BITS + 1):
        sent = bits[start : start + SUBFRAME_BITS] ^ bits[start] ^ 1
        if tuple(sent[:8]) == PREAMBLE and not sent[[58, 59, -2, -1]].any():  # words 2 and 10 end in zeros
            words = sent.reshape(-1, WORD_BITS)
            befores = np.vstack([[0, 0], words[:-1, -2:]])
            if all(
                np.array_equal(_word(word[:DATA_BITS] ^ before[1], before), word)
                for word, before in zip(words, befores, strict=True)
            ):
                starts.append(start)
    return starts
