"""The link on a perfect line."""

import pytest
from link.link_bench import HASH, NAME, Model, check_stream, coefficients, run_exact, samples

import boards
from hil.link import LinkError, WrongImage, connect, messages


@pytest.fixture
def link(any_board):
    with connect(any_board.port) as link:
        yield link


def test_the_greeting_describes_the_board(small_board):
    with connect(small_board.port) as link:
        link.expect(NAME, HASH)
        hello = link.hello
    assert (hello.protocol, hello.int_bits, hello.pointer_bits, hello.buffer_bytes) == (1, 32, 32, 64)
    assert (hello.input_bytes, hello.output_bytes, hello.params_bytes, hello.state_bytes) == (2, 1, 265, 308)


def test_a_run_is_exact_and_needs_no_retry(link):
    run_exact(link, 3000)
    seen = link.statistics
    assert (seen.payload_sent, seen.payload_received) == (6000, 3000)
    assert (seen.retries, seen.damaged_requests, seen.damaged_replies) == (0, 0, 0)


def test_framing_leaves_nine_tenths_of_the_bytes_for_payload(roomy_board):
    with connect(roomy_board.port) as link:
        run_exact(link, 30_000)
    assert link.statistics.payload_sent > 0.9 * link.statistics.bytes_sent


def test_a_loopback_socket_serves_as_a_port(firmware):
    with boards.start(*firmware, use_socket=True) as running, connect(running.port) as link:
        run_exact(link, 1000)


def test_cycles_come_only_from_a_core_that_counts_them(roomy_board, small_board):
    with connect(roomy_board.port) as link:
        assert {reply.cycles for reply in run_exact(link, 100)} == {None}
    with connect(small_board.port) as link:  # its counter wraps during the run
        assert all(reply.cycles == 7 * reply.count for reply in run_exact(link, 100))


def test_a_second_stream_continues_the_run(link):
    model = Model()
    link.start(coefficients())
    check_stream(link, samples(70), model)
    assert link.read_state() == model.state()
    assert {reply.count for reply in check_stream(link, samples(30, seed=1), model, batch=1)} == {1}


def test_a_run_can_begin_from_a_saved_state(link):
    model = Model()
    model.run(samples(400))
    link.start(coefficients(), model.state())
    assert b"".join(reply.outputs for reply in link.stream([samples(50, 1)])) == model.run(samples(50, 1))
    assert link.read_state() == model.state()


def test_a_new_run_follows_an_abandoned_stream(link):
    link.start(coefficients(seed=9))
    abandoned = link.stream([samples(2000)])
    next(abandoned)
    run_exact(link, 200)
    with pytest.raises(ValueError, match="ended by a later call"):
        next(abandoned)


def test_chunks_of_any_length_make_one_stream(link):
    packed = samples(500)
    link.start(coefficients())
    chunks = [packed[:2], b"", packed[2:600], packed[600:]]
    assert b"".join(reply.outputs for reply in link.stream(chunks)) == Model().run(packed)


@pytest.mark.exhaustive
def test_sequence_numbers_wrap(host_board):
    with connect(host_board.port) as link:
        link.start(coefficients())
        packed = samples(messages.SEQUENCE_NUMBERS + 20)
        assert b"".join(reply.outputs for reply in link.stream([packed], batch=1)) == Model().run(packed)


def test_misuse_is_refused(link):
    with pytest.raises(ValueError, match="call start"):
        next(link.stream([samples(1)]))
    with pytest.raises(WrongImage, match="takes 265 bytes of parameters, not 3"):
        link.start(b"abc")
    with pytest.raises(WrongImage, match="takes 308 bytes of state, not 3"):
        link.start(coefficients(), b"abc")
    link.start(coefficients())
    with pytest.raises(ValueError, match="no whole number of 2-byte samples"):
        next(link.stream([b"abc"]))


def test_a_missing_port_and_a_plain_file_are_named(tmp_path):
    with pytest.raises(LinkError, match="There is no port .*ttyACM9"), connect(str(tmp_path / "ttyACM9")):
        pass
    (tmp_path / "notes").write_text("kept")
    with pytest.raises(LinkError, match="Check that it is a serial port"), connect(str(tmp_path / "notes")):
        pass
    assert (tmp_path / "notes").read_text() == "kept"


@pytest.mark.parametrize("seconds", ["soon", "0", "-1", "nan", "inf"])
def test_a_senseless_timeout_is_refused(roomy_board, monkeypatch, seconds):
    monkeypatch.setenv("BITTRUE_LINK_TIMEOUT", seconds)
    with pytest.raises(ValueError, match="positive number of seconds"), connect(roomy_board.port):
        pass
