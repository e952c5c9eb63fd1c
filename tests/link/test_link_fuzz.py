"""Seeded fuzzing of both ends: the C end under sanitizers, held against the Python end."""

import random
import struct
import subprocess
import zlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from link.link_bench import FIRMWARE, Model, coefficients, samples

import boards
from hil.link import LinkError, framing
from hil.link.exchange import Exchange
from hil.link.messages import HEADER, Kind, parse_hello
from hil.link.session import Link
from hil.link.watchdog import Watchdog

BOARDS = Path(boards.__file__).parent
RUN = 0x11223344
PAYLOAD = 600  # so that frames cross COBS's blocks of 254 bytes
REQUEST_CAPACITY = HEADER.size + 4 + PAYLOAD


@pytest.fixture(scope="module")
def serve(need, tmp_path_factory):
    """Gives the sanitized firmware a stream of bytes, and returns what it wrote."""
    program = tmp_path_factory.mktemp("fuzz") / "firmware"
    flags = "-std=c99 -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all -DBT_RX_BUFFER=4096"
    folders = [f"-I{folder}" for folder in (BOARDS / "protocol", BOARDS / "drivers", FIRMWARE)]
    sources = [*BOARDS.glob("protocol/*.c"), BOARDS / "host/board.c", FIRMWARE / "bittrue_app.c"]
    command = [need("gcc"), *flags.split(), f"-DBT_LINK_PAYLOAD={PAYLOAD}", *folders, *sources]
    subprocess.run([*command, "-o", program], check=True)

    def run(stream):
        environment = {"ASAN_OPTIONS": "detect_leaks=0"}  # there is no heap, and the check needs ptrace
        result = subprocess.run([program], input=stream, capture_output=True, env=environment, timeout=120)
        assert (result.returncode, result.stderr.decode()) == (0, "")
        return result.stdout

    return run


def request(kind, sequence, body=b"", run=RUN):
    return framing.encode(HEADER.pack(kind, run, sequence) + body)


def answers(stream):
    """(kind, sequence, body) of each message. The firmware writes nothing but good frames."""
    found = framing.Decoder().feed(stream)
    assert not [item for item in found if isinstance(item, framing.Noise)]
    return [(item[0], HEADER.unpack_from(item)[2], item[HEADER.size :]) for item in found if item]


def awkward_bytes(rng, count):
    alphabet = rng.choice([range(256), range(1, 256), [0, 1, 2, 254, 255], [0], [255]])
    return bytes(rng.choices(alphabet, k=count))


def mutated(rng, frame):
    data = bytearray(frame)
    for _ in range(rng.choice([0, 1, 1, 2, 8])):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 1, 1, 40])] = awkward_bytes(rng, rng.choice([0, 1, 1, 300]))
    return bytes(data)


def python_verdict(frame):
    """What the C end must say to the bytes between two zeros, before any run is open."""
    (item,) = framing.Decoder().feed(frame + b"\0")
    if frame == b"\1\1" or (len(frame) == 2 and frame[0] == 2):
        return [Kind.ECHO]
    if isinstance(item, framing.Noise) or not 0 < len(item) <= REQUEST_CAPACITY:
        return [Kind.DAMAGED]
    return [Kind.UNKNOWN_RUN] if len(item) >= HEADER.size and item[0] < 0x80 else []


@pytest.mark.parametrize("seed", range(3))
def test_both_decoders_judge_every_frame_alike(serve, seed):
    rng = random.Random(seed)
    lengths = [*range(12), *range(240, 262), *range(495, 515), *range(PAYLOAD - 3, PAYLOAD + 20)]
    frames = [framing.encode(b"\4" + awkward_bytes(rng, rng.choice(lengths))) for _ in range(3000)]
    stream = b"".join(mutated(rng, frame) for frame in frames) + b"\0"
    expected = [kind for frame in stream.split(b"\0") if frame for kind in python_verdict(frame)]
    assert [kind for kind, _, _ in answers(serve(stream))] == expected
    assert min(expected.count(kind) for kind in (Kind.ECHO, Kind.DAMAGED, Kind.UNKNOWN_RUN)) > 10


def random_request(rng):
    offset = rng.choice([0, 1, 9, 264, 265, 307, 308, 309, 2**31, 2**32 - 1, rng.randrange(320)])
    count = rng.choice([0, 1, 2, 254, PAYLOAD, rng.randrange(PAYLOAD)])
    match kind := rng.choice([*range(2, 9), Kind.INIT, Kind.STEP]):
        case Kind.PARAMS:  # zeros, since other values ask the stand-in to misbehave
            body = struct.pack("<I", offset) + bytes(count)
        case Kind.STATE:
            body = struct.pack("<IH", offset, rng.choice([count, 0xFFFF]))
        case Kind.LOAD:
            body = struct.pack("<I", offset) + awkward_bytes(rng, count)
        case _:
            body = awkward_bytes(rng, count + rng.randrange(4))
    return kind, body[: rng.choice([None, None, None, rng.randrange(7)])]


@pytest.mark.parametrize("seed", range(3))
def test_firmware_answers_or_refuses_any_request_and_then_runs_exactly(serve, seed):
    rng = random.Random(seed)
    packed = samples(300)
    sent = [(Kind.OPEN, b""), *(random_request(rng) for _ in range(3000))]
    sent += [(Kind.PARAMS, bytes(4) + coefficients()), (Kind.INIT, b""), (Kind.STEP, b"\xff" + packed)]
    got = answers(serve(b"".join(request(kind, index, body) for index, (kind, body) in enumerate(sent))))
    assert [sequence for _, sequence, _ in got] == list(range(len(sent)))
    assert all(
        kind in (asked | 0x80, Kind.REFUSED) for (kind, _, _), (asked, _) in zip(got, sent, strict=True)
    )
    assert {kind for kind, _, _ in got} == {*range(0x81, 0x87), Kind.REFUSED}
    model = Model()
    assert got[-1][2] == model.run(packed) + struct.pack("<II", zlib.crc32(model.state()), model.saturations)


def test_firmware_steps_each_request_once_whatever_the_order_of_arrival(serve):
    rng, model = random.Random(0), Model()
    frames = [request(Kind.STEP, 3 + index, b"\xff" + samples(5, index)) for index in range(400)]
    right = {3 + index: model.run(samples(5, index)) for index in range(400)}
    stream = (
        request(Kind.OPEN, 0) + request(Kind.PARAMS, 1, bytes(4) + coefficients()) + request(Kind.INIT, 2)
    )
    for index, frame in enumerate(frames):
        stream += b"".join(frames[(index + rng.randrange(-8, 8)) % 400] for _ in range(3)) + frame
    got = answers(serve(stream))[3:]
    stepped = [(sequence, body[:5]) for kind, sequence, body in got if kind != Kind.GAP]
    assert set(stepped) == set(right.items())
    assert len(got) > len(stepped) > len(right)


def test_firmware_encodes_replies_of_every_length(serve):
    for fill in (b"\0", b"\7"):
        sent = [(Kind.OPEN, b""), (Kind.LOAD, bytes(4) + fill * 308)]
        sent += [(Kind.STATE, struct.pack("<IH", 0, count)) for count in range(309)]
        got = answers(serve(b"".join(request(kind, index, body) for index, (kind, body) in enumerate(sent))))
        assert [body for _, _, body in got[2:]] == [fill * count for count in range(309)]


def test_the_published_version_1_exchange(serve):
    """The bytes that firmware in the field relies on."""
    page = (FIRMWARE.parent / "version-1-session.txt").read_text()
    sent, received = (
        [bytes.fromhex(line[5:].partition("#")[0]) for line in page.splitlines() if line.startswith(side)]
        for side in ("host ", "board")
    )
    assert sent[0] == request(Kind.OPEN, 0)
    assert serve(b"".join(sent)) == b"".join(received)
    assert parse_hello(answers(b"".join(received))[0][2]).name == "stand-in"


@pytest.mark.parametrize("compiler", ["gcc", "clang", "avr-gcc -mmcu=atmega2560"])
def test_the_protocol_compiles_without_a_warning(need, compiler):
    program, *target = compiler.split()
    strict = "-std=c99 -Wall -Wextra -Wconversion -Wshadow -pedantic -Werror -fsyntax-only -ffreestanding"
    for defines in ([], ["-DBT_RX_BUFFER=1024", "-DBT_HAS_CYCLES"]):
        command = [need(program), *target, *strict.split(), *defines, f"-I{FIRMWARE}"]
        subprocess.run([*command, *BOARDS.glob("protocol/*.c")], check=True)


# The Python end alone


@given(st.lists(st.binary(min_size=1, max_size=600), max_size=5), st.binary(max_size=50), st.integers(1, 70))
def test_messages_survive_any_noise_between_them_and_any_cutting(messages, noise, piece):
    stream = b"".join(noise + framing.encode(message) for message in messages)
    decoder = framing.Decoder()
    found = [item for at in range(0, len(stream), piece) for item in decoder.feed(stream[at : at + piece])]
    assert [item for item in found if item and isinstance(item, bytes)] == messages
    assert all(len(framing.encode(message)) <= framing.frame_bytes(len(message)) for message in messages)


def test_the_decoder_passes_no_damaged_message_and_keeps_its_memory_bounded():
    rng, decoder = random.Random(0), framing.Decoder()
    for _ in range(5000):
        message = awkward_bytes(rng, rng.randrange(1, 300))
        found = decoder.feed(mutated(rng, framing.encode(message)) + b"\0")
        assert all(isinstance(item, framing.Noise) or item in (b"", message) for item in found)
    for _ in range(100):
        decoder.feed(b"\x55" * 1000)
        assert len(decoder.unfinished) <= framing.LONGEST_FRAME


class RavingBoard:
    """A port whose board answers in well-formed frames, now and then with nonsense in them."""

    name = "raving"

    def __init__(self, rng):
        self.rng, self.waiting = rng, b""

    def write(self, frame):
        (message,) = framing.Decoder().feed(frame)
        if isinstance(message, framing.Noise):
            return
        kind, run, sequence = HEADER.unpack_from(message)
        body = {
            Kind.OPEN: struct.pack(
                "<BBBBBIHHHHII8s", 1, 32, 32, 0, 4, 1024, 240, 240, 2, 1, 265, 308, bytes(8)
            ),
            Kind.STEP: bytes((len(message) - 8) // 2 + 8),
            Kind.STATE: bytes(int.from_bytes(message[-2:], "little")),
        }.get(kind, b"")
        reply = HEADER.pack(kind | 0x80, run, sequence) + body
        if self.rng.random() < 0.15:
            reply = mutated(self.rng, reply) or b"\0"
        if self.rng.random() < 0.05:
            header = HEADER.pack(self.rng.choice(list(Kind)), run, (sequence + self.rng.randrange(3)) % 65536)
            self.waiting += framing.encode(header + awkward_bytes(self.rng, 4))
        self.waiting += framing.encode(reply)

    def read(self, seconds):
        data, self.waiting = self.waiting, b""
        if not data:
            raise LinkError("nothing more")
        return data


def test_a_raving_board_causes_link_errors_and_no_other():
    finished = 0
    for seed in range(1500):
        exchange = Exchange(RavingBoard(random.Random(seed)), Watchdog("raving", 115200, 10), lambda: None)
        try:
            link = Link("raving", exchange.greet(), exchange)
            if link.hello.input_bytes == 2 and link.hello.state_bytes < 10_000:
                link.start(coefficients())
                assert sum(reply.count for reply in link.stream([samples(100)])) == 100
                assert len(link.read_state()) == link.hello.state_bytes
                finished += 1
        except LinkError:
            pass
    assert 100 < finished < 1400
