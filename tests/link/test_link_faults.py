"""What a real bench does to a serial link, done by the fake line to emulated firmware."""

import logging
import os
import signal
import subprocess
import sys
import time

import pytest
from link.link_bench import (
    HASH,
    NAME,
    Model,
    Trouble,
    check_stream,
    coefficients,
    run_exact,
    samples,
    through,
)

import boards
from hil.link import (
    BoardBabbles,
    BoardCrashed,
    BoardReset,
    BoardSilent,
    LineTooNoisy,
    PortBusy,
    PortLost,
    WrongImage,
    connect,
    fake,
    framing,
    messages,
)

# Seconds. The tests that must run into a timeout use this one.
SHORT = 1.0


class Tap(fake.Mode):
    def __init__(self):
        self.heard = b""

    def to_host(self, data, now):
        self.heard += data
        return data


# Faults that the run survives


def test_a_board_that_is_deaf_for_two_seconds_after_opening(small_board):
    with through(small_board, fake.Deaf(2.0)) as link:
        run_exact(link, 200)
    assert link.statistics.retries > 0


def test_boot_chatter_and_an_earlier_runs_frames_are_logged_and_ignored(roomy_board, caplog):
    earlier = Tap()
    with through(roomy_board, earlier) as link:
        link.start(coefficients(seed=77))
        check_stream(link, samples(20), Model(seed=77))
    chatter = b"\x94Boot loader 1.2\r\n" + earlier.heard + earlier.heard[:20]
    with caplog.at_level(logging.INFO, "hil.link"), through(roomy_board, fake.Chatter(chatter)) as link:
        run_exact(link, 200)
    assert link.statistics.stale_frames >= 5
    assert r"\x94Boot loader 1.2" in caplog.text
    assert "a frame of another run" in caplog.text


def test_a_print_statement_left_in_the_step(any_board):
    with connect(any_board.port) as link:
        run_exact(link, 300, trouble=Trouble.PRINT)
    assert link.statistics.damaged_replies > 0


@pytest.mark.parametrize("damage", [[], [fake.Damage(150)]], ids=["clean", "damaged"])
def test_a_slow_board_never_has_more_than_its_64_bytes_in_flight(small_board, damage):
    reader = fake.SlowReader(64, pause=0.004)
    with through(small_board, reader, *damage) as link:
        run_exact(link, 300)
    assert reader.lost == 0
    assert 32 < reader.most_held <= link.statistics.most_in_flight <= 64


def test_probes_stay_within_the_buffer_while_the_board_stalls(small_board):
    reader = fake.SlowReader(64, pause=0.3)
    with through(small_board, fake.After(900, _For(1.0, reader))) as link:
        run_exact(link, 300)
    assert link.statistics.timeouts > 0
    assert (reader.lost, link.statistics.retries) == (0, 0)


class _For(fake.Mode):
    """Lets a `SlowReader` catch up after `seconds`, by running its clock fast."""

    tick = 0.002

    def __init__(self, seconds, mode):
        self.seconds, self.mode = seconds, mode

    def to_board(self, data, now):
        return self.mode.to_board(data, max(now, self.seconds + 1e4 * (now - self.seconds)))


def test_a_board_that_claims_more_buffer_than_it_has_loses_bytes(roomy_board):
    """The fake does notice an overrun; and even then the run is exact."""
    reader = fake.SlowReader(300, pause=0.002)
    with through(roomy_board, reader) as link:
        run_exact(link, 1500)
    assert reader.lost > 0


@pytest.mark.parametrize("harm", ["drop", "flip", "insert"])
@pytest.mark.parametrize("requests", [True, False], ids=["requests", "replies"])
def test_damaged_bytes_are_retried_and_no_sample_is_stepped_twice(any_board, harm, requests):
    damage = fake.Damage(400, [harm], requests=requests, replies=not requests)
    with through(any_board, damage) as link:
        run_exact(link, 4000)
    assert sum(damage.damaged) >= 5
    assert link.statistics.retries > 0


def test_heavy_damage_both_ways(any_board):
    with through(any_board, fake.Damage(100)) as link:
        run_exact(link, 500)
    assert link.statistics.retries > 10


def test_a_line_that_is_cut_for_a_moment(any_board):
    with through(any_board, fake.After(1500, fake.Cut(0.5))) as link:
        run_exact(link, 2000)
    assert link.statistics.retries > 0


@pytest.mark.parametrize("size", [63, 64, 65, 128])
def test_usb_holds_back_no_frame_of_any_size(roomy_board, size):
    usb, tap = fake.UsbPackets(), Tap()
    with through(roomy_board, usb, tap) as link:
        run_exact(link, 2000)  # lets batches grow to their full size
        link.start(coefficients())
        usb.holds, model = 0, Model()
        # With no keep-alives and one request at a time, each transfer is exactly one frame.
        link._batching.keep_alive_every = lambda: 255
        link._batching.size = lambda: 120
        tap.heard = b""
        check_stream(link, samples(size - 22), model)  # a reply has 22 bytes beside its outputs
        assert len(tap.heard.split(b"\0")[1]) + 2 == size
        check_stream(link, samples((size - 15) // 2), model)  # and a request has 15
    assert (usb.holds, link.statistics.retries) == (0, 0)


def test_frames_that_usb_joins_into_whole_packets_are_flushed_by_a_probe(roomy_board):
    class PadToPacket(fake.Mode):
        padded = False

        def to_host(self, data, now):
            if data and not self.padded:
                self.padded = True
                return data + bytes(-len(data) % 64)
            return data

    usb = fake.UsbPackets()
    with through(roomy_board, usb, PadToPacket()) as link:
        run_exact(link, 100)
    assert usb.holds > 0
    assert link.statistics.retries == 0


def test_a_paced_line_with_latency(roomy_board):
    began = time.monotonic()
    with through(roomy_board, fake.Paced(115200, latency=0.004)) as link:
        run_exact(link, 2000)
    assert link.statistics.retries == 0
    assert time.monotonic() - began > link.statistics.bytes_sent / 11520


@pytest.mark.parametrize(
    ("fast", "slow", "milliseconds"), [(0, 3, 500), (3000, 64, 25)], ids=["long steps", "turns slow"]
)
def test_a_slow_board_is_not_taken_for_dead(host_board, fast, slow, milliseconds):
    """The slow samples together take longer than the timeout; in the second case they are one batch."""
    with connect(host_board.port, timeout=SHORT) as link:
        model = Model(seed=milliseconds)
        link.start(coefficients(milliseconds, Trouble.SLOW, at=fast))
        check_stream(link, samples(fast), model)
        check_stream(link, samples(slow), model)
    assert link.statistics.timeouts > 0
    assert link.statistics.retries == 0


# Faults that end the run


def fails(link, error, match, **trouble):
    """Every reply before the fault is exact, and the error counts exactly those samples."""
    model = Model()
    link.start(coefficients(**trouble))
    with pytest.raises(error, match=match) as caught:
        check_stream(link, samples(5000), model, batch=10)
    assert caught.value.samples == model.steps > 0
    return model.steps


def test_a_reset_at_sample_500_is_reported_as_a_reset(any_board):
    with connect(any_board.port) as link:
        assert 490 < fails(link, BoardReset, "was reset in mid-run", trouble=Trouble.RESET, at=500) <= 500


def test_a_power_cycle_is_reported_as_a_reset(roomy_board, own_board):
    with through(roomy_board, fake.After(2000, fake.Reset(lambda: own_board.port))) as link:
        fails(link, BoardReset, "was reset in mid-run")


def test_a_run_taken_over_by_another_program(roomy_board):
    with fake.FakeLine(roomy_board.port) as line, connect(line.port) as link:
        link.start(coefficients())
        with open(
            roomy_board.port, "wb", opener=lambda path, _: os.open(path, os.O_WRONLY | os.O_NOCTTY)
        ) as other:
            other.write(framing.encode(messages.HEADER.pack(messages.Kind.OPEN, 12345, 0)))
        with pytest.raises(BoardReset, match="Another program"):
            list(link.stream([samples(100)]))


def test_a_crash_names_what_the_emulator_saw(own_board):
    with connect(own_board.port, failure=own_board.failure) as link:
        fails(link, BoardCrashed, "write to unmapped address 0x70000000", trouble=Trouble.CRASH, at=500)


def test_a_fault_handler_reports_its_code(own_board):
    with connect(own_board.port) as link:
        fails(link, BoardCrashed, "crashed with fault code 3", trouble=Trouble.FAULT, at=500)


def test_an_emulator_that_is_killed(own_board):
    with connect(own_board.port, failure=own_board.failure) as link:
        link.start(coefficients())
        os.kill(own_board.pid, signal.SIGKILL)
        with pytest.raises((BoardCrashed, PortLost), match="signal 9|emulator ended"):
            list(link.stream([samples(5000)]))


def test_a_hang(own_board):
    with connect(own_board.port):  # waits for it to start
        pass
    with connect(own_board.port, timeout=SHORT) as link:
        fails(link, BoardSilent, "firmware has hung", trouble=Trouble.HANG, at=500)


@pytest.mark.parametrize(
    ("mode", "error", "match"),
    [
        (fake.Unplug(), PortLost, "went away"),
        (fake.Cut(), BoardSilent, "has been silent for 1 s"),
        (fake.Babble(b"assert failed\r\n"), BoardBabbles, "babbling.*assert failed"),
        (fake.Babble(b"\1\0"), BoardBabbles, "babbling"),
        (fake.Damage(3, replies=False), LineTooNoisy, "is alive, but the line has damaged"),
    ],
    ids=["unplugged", "silent", "babbling", "endless keep-alives", "hopeless"],
)
def test_a_line_that_fails_in_mid_run(roomy_board, mode, error, match):
    with through(roomy_board, fake.After(2000, mode), timeout=SHORT) as link:
        fails(link, error, match)


@pytest.mark.parametrize(
    ("mode", "error", "match"),
    [
        (fake.Cut(), BoardSilent, "is silent.*bittrue flash"),
        (fake.Babble(b"\xf8\x80\x00\x78"), BoardBabbles, "115200 baud"),
        (fake.Loopback(), BoardSilent, "TX is not wired to RX"),
    ],
    ids=["silent", "wrong baud rate", "loopback"],
)
def test_a_board_that_never_greets(roomy_board, mode, error, match):
    with pytest.raises(error, match=match) as caught, through(roomy_board, mode, timeout=SHORT):
        pass
    assert caught.value.samples == 0


@pytest.mark.parametrize("use_socket", [False, True], ids=["device", "url"])
def test_a_second_run_on_a_busy_port_stops_and_the_first_is_unharmed(firmware, use_socket):
    second = "import sys, hil.link\nwith hil.link.connect(sys.argv[1]): pass"
    with boards.start(*firmware, use_socket=use_socket) as running, connect(running.port) as link:
        model, packed = Model(), samples(2000)
        link.start(coefficients())
        replies = link.stream([packed])
        outputs = next(replies).outputs  # more replies are now waiting, for the second run to disturb
        with pytest.raises(PortBusy, match=running.port), connect(running.port):
            pass
        other = subprocess.run([sys.executable, "-c", second, running.port], capture_output=True, text=True)
        assert f"Port {running.port} is busy" in other.stderr
        assert outputs + b"".join(reply.outputs for reply in replies) == model.run(packed)
        assert link.statistics.retries == 0


def test_the_wrong_image_is_named_with_how_to_flash(roomy_board):
    with connect(roomy_board.port) as link:
        with pytest.raises(WrongImage, match="runs 'stand-in', not 'other'.*bittrue flash other"):
            link.expect("other", HASH)
        with pytest.raises(WrongImage, match="another build of stand-in.*bittrue flash stand-in"):
            link.expect(NAME, bytes(8), (2, 1, 1, 1))


def test_another_version_of_the_protocol_is_named():
    with pytest.raises(WrongImage, match="speaks version 3.*Upgrade bittrue"):
        messages.parse_hello(b"\3")
