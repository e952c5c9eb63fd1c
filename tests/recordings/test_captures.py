"""Every kind of capture gives the samples that were stored in it."""

import gzip
import hashlib
import json
import struct
import tarfile
import zipfile

import numpy as np
import pytest
import scipy.io
import soundfile

import hil
from hil.recordings import InputOptions, open_recording
from reference import SignalError

# Whole multiples of 1/128, which every format holds.
PAIRS = np.random.default_rng(0).integers(-100, 100, (300, 2)) / 128
IQ = PAIRS[:, 0] + 1j * PAIRS[:, 1]


def opened(path, real_input=False, **options):
    recording = open_recording(path, InputOptions(**options), real_input)
    signal = recording.trials[0]
    return signal.read(0, signal.length), recording.rate, " ".join(recording.warnings)


def assert_holds(path, samples, rate, warning="", /, **options):
    found, found_rate, warnings = opened(path, not np.iscomplexobj(samples), **options)
    assert np.array_equal(found, samples)
    assert found_rate == rate
    assert warning in warnings if warning else not warnings


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def riff(bits, *chunks):
    layout = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 8000, 2000 * bits, bits // 4, bits))
    return chunk(b"RIFF", b"WAVE" + layout + b"".join(chunks))


PCM = (PAIRS * 32768).astype("<i2").tobytes()


@pytest.mark.parametrize(
    ("suffixes", "stored"),
    [
        ("cf32 cfile complex fc32 CF32", IQ.astype("<c8")),
        ("cf64", IQ),
        ("ci16 cs16 sc16", (PAIRS * 32768).astype("<i2")),
        ("ci16_be", (PAIRS * 32768).astype(">i2")),
        ("ci8 cs8", (PAIRS * 128).astype("i1")),
    ],
)
def test_raw_iq_by_its_extension(tmp_path, suffixes, stored):
    for suffix in suffixes.split():
        stored.tofile(path := tmp_path / f"capture.{suffix}")
        assert_holds(path, IQ, 1e6, rate=1e6)


def test_unsigned_raw_iq_is_centred_between_two_codes(tmp_path):
    (path := tmp_path / "a.cu8").write_bytes(bytes([127, 128, 200, 55]))
    assert_holds(path, np.array([-0.5 + 0.5j, 72.5 - 72.5j]) / 128, 1.0, rate=1)


def test_raw_samples_may_be_real_packed_or_named_by_format(tmp_path):
    stored = (PAIRS[:, 0] * 128).astype("i1").tobytes()
    (tmp_path / "a.ri8.gz").write_bytes(gzip.compress(stored))
    assert_holds(tmp_path / "a.ri8.gz", PAIRS[:, 0], None)
    (tmp_path / "a.bin").write_bytes(stored)
    assert_holds(tmp_path / "a.bin", PAIRS[:, 0], None, format="ri8")
    with pytest.raises(SignalError, match="--format"):
        opened(tmp_path / "a.bin")
    with pytest.raises(SignalError, match="no format 'ri7'"):
        opened(tmp_path / "a.bin", format="ri7")


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
@pytest.mark.parametrize(
    ("container", "endian"), [("WAV", "FILE"), ("WAV", "BIG"), ("WAVEX", "FILE"), ("RF64", "FILE")]
)
def test_wav(tmp_path, subtype, container, endian):
    path = tmp_path / "a.wav"
    for stored, samples in ((PAIRS, IQ), (PAIRS[:, 0], PAIRS[:, 0])):
        soundfile.write(path, stored, 8000, subtype, endian, container)
        assert_holds(path, samples, 8000)
    path.write_bytes(path.read_bytes()[:-24])
    found, _, warnings = opened(path, real_input=True)
    assert "truncated" in warnings and 270 < len(found) < 300
    assert np.array_equal(found, PAIRS[: len(found), 0])


def test_extra_chunks_and_unsigned_samples(tmp_path):
    (path := tmp_path / "a.wav").write_bytes(riff(8, chunk(b"auxi", bytes(163)), chunk(b"data", b"\xc0\x40")))
    assert_holds(path, np.array([0.5 - 0.5j]), 8000)


def test_a_wav_is_known_by_its_first_bytes(tmp_path):
    (path := tmp_path / "a.raw").write_bytes(riff(16, chunk(b"data", PCM)))
    assert_holds(path, IQ, 8000)


@pytest.mark.filterwarnings("error")
def test_damaged_headers_give_a_result_or_a_message(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", PAIRS, 8000, "FLOAT", format="RF64")
    whole, refused = path.read_bytes(), 0
    for position in range(100):
        path.write_bytes(whole[:position] + b"\xf0" + whole[position + 1 :])
        try:
            assert np.isfinite(opened(path)[0]).all()
        except SignalError:
            refused += 1
    assert 0 < refused < 100


def test_many_data_chunks(tmp_path):
    pieces = [chunk(b"kiwi", bytes(10)) + chunk(b"data", PCM[at : at + 400]) for at in (0, 400, 800)]
    (path := tmp_path / "a.wav").write_bytes(riff(16, *pieces))
    assert_holds(path, IQ, 8000)
    assert_holds(path, IQ[95:205], 8000, start=95 / 8000, stop=205 / 8000)


@pytest.mark.parametrize("size", [0, 0xFFFFFFFF])
def test_a_wav_header_that_was_never_finished(tmp_path, size):
    (path := tmp_path / "a.wav").write_bytes(riff(16, b"data" + struct.pack("<I", size)) + PCM)
    assert_holds(path, IQ, 8000, "never finished")


def test_channels_and_rate_of_a_wav_can_be_chosen(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", PAIRS[:, [0, 0, 1]], 8000)
    assert_holds(path, PAIRS[:, 1], 9000, "states a rate of 8000", column=3, rate=9000)
    with pytest.raises(SignalError, match="3 channels.*--column"):
        opened(path)


@pytest.fixture
def sigmf_pair(tmp_path):
    def write(header=None, captures=({"core:sample_start": 0},), data=PCM):
        (tmp_path / "a.sigmf-data").write_bytes(data)
        usual = {"core:datatype": "ci16_le", "core:sample_rate": 2e6, "core:version": "1.0.0"}
        metadata = {"global": usual | (header or {}), "captures": captures, "annotations": []}
        (tmp_path / "a.sigmf-meta").write_text(json.dumps(metadata))
        return tmp_path / "a.sigmf-meta"

    return write


def test_sigmf_by_either_name_or_as_an_archive(tmp_path, sigmf_pair):
    sigmf_pair({"core:sha512": hashlib.sha512(PCM).hexdigest()})
    with (
        tarfile.open(tmp_path / "b.sigmf", "w") as plain,
        tarfile.open(tmp_path / "b.sigmf.gz", "w:gz") as packed,
        zipfile.ZipFile(tmp_path / "b.sigmf.zip", "w") as zipped,
    ):
        for name in ("a.sigmf-meta", "a.sigmf-data"):
            for add in (plain.add, packed.add, zipped.write):
                add(tmp_path / name, f"a/{name}")
    for name in ("a", "a.sigmf-meta", "a.sigmf-data", "b.sigmf", "b.sigmf.gz", "b.sigmf.zip"):
        assert_holds(tmp_path / name, IQ, 2e6)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"header": {"core:sample_rate": "2e6"}}, "schema"),
        ({"captures": {"core:sample_start": 0}}, "schema"),
        ({"header": {"core:sha512": "0" * 128}}, "sha512"),
        ({"captures": [{"core:sample_start": 400}]}, "truncated"),
        ({"captures": [{"core:sample_start": 0, "core:header_bytes": 6}], "data": b"header" + PCM}, ""),
    ],
)
def test_sigmf_slips(sigmf_pair, changes, warning):
    assert_holds(sigmf_pair(**changes), IQ, 2e6, warning)


def test_sigmf_that_cannot_be_read(tmp_path, sigmf_pair):
    with pytest.raises(SignalError, match="core:datatype"):
        opened(sigmf_pair({"core:datatype": "complex"}))
    sigmf_pair().write_text("{")
    with pytest.raises(SignalError, match="not valid JSON"):
        opened(tmp_path / "a.sigmf-data")
    (tmp_path / "a.sigmf-meta").unlink()
    with pytest.raises(SignalError, match="no a.sigmf-meta"):
        opened(tmp_path / "a.sigmf-data")


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<c8", ">c16"])
def test_npy_holds_a_trial_a_row(tmp_path, order, dtype):
    np.save(path := tmp_path / "a.npy", np.array(IQ.reshape(3, 100), dtype, order=order))
    recording = open_recording(path)
    assert recording.has_trials
    assert np.array_equal(np.concatenate([trial.read(0, 100) for trial in recording.trials]), IQ)


def test_an_array_reads_as_its_npy_would():
    assert_holds(IQ, IQ[5:], 10, rate=10, start=0.5)
    assert len(open_recording(IQ.reshape(3, 100)).trials) == 3
    with pytest.raises(SignalError, match="Sample 1 of the array is NaN"):
        opened(np.array([0, np.nan, 1j]))


def test_npy_that_cannot_be_read(tmp_path):
    path = tmp_path / "a.npy"
    for array, message in (
        (np.zeros((2, 2, 2)), "shape"),
        (np.zeros(0), "shape"),
        (np.array([{}]), "object"),
    ):
        np.save(path, array)
        with pytest.raises(SignalError, match=message):
            opened(path)
    np.save(path, IQ)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(SignalError, match="truncated"):
        opened(path)


def test_mat_and_npz_give_their_one_signal_and_its_rate(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"x": IQ[:, None], "Fs": 250.0, "t": np.arange(300), "note": "hi"})
    np.savez(tmp_path / "a.npz", x=IQ, sample_rate=250)
    for name in ("a.mat", "a.npz"):
        assert_holds(tmp_path / name, IQ, 250)
    scipy.io.savemat(tmp_path / "b.mat", {"run": {"x": IQ, "y": -IQ}, "fs": 250})
    assert_holds(tmp_path / "b.mat", -IQ, 250, column="run.y")
    with pytest.raises(SignalError, match="run.x, run.y.*--column"):
        opened(tmp_path / "b.mat")


def test_faults_of_a_capture_are_named(tmp_path):
    path = tmp_path / "a.cf32"
    path.write_bytes(IQ.astype("c8").tobytes()[:-3])
    assert_holds(path, IQ[:-1], 1, "truncated", rate=1)
    np.where(np.arange(300) == 250, np.nan, IQ).astype("c8").tofile(path)
    with pytest.raises(SignalError, match="Sample 250 of a.cf32 is NaN"):
        opened(path)
    assert_holds(path, IQ[:250], None, "no sample rate", stop=250)
    for options, message in (
        ({"start": 300}, "empty"),
        ({"start": 5, "stop": 5}, "empty"),
        ({"start": 0.01}, "--rate"),
        ({"shift": 1e3}, "--rate"),
        ({"shift": 1e3, "rate": 1e3}, "outside"),
        ({"rate": 0}, "--rate"),
        ({"decimate": 0}, "--decimate"),
        ({"decimate": 301}, "--decimate"),
        ({"phase": True}, "--phase"),
    ):
        with pytest.raises(SignalError, match=message):
            opened(path, **options)
    for missing, message in ((tmp_path / "b.cf32", "does not exist"), (tmp_path, "folder")):
        with pytest.raises(SignalError, match=message):
            opened(missing)


@pytest.mark.parametrize(
    ("suffix", "dtype", "limit"), [("ci8", "i1", 127), ("ci16", "<i2", 2047), ("cf32", "<f4", 1)]
)
def test_clipping_is_noticed_also_below_full_scale(tmp_path, suffix, dtype, limit):
    noise = np.random.default_rng(0).normal(size=20_000)
    tone = np.cos(0.1234 * np.arange(20_000))
    for samples, is_clipped in (
        (noise / 6, False),
        (0.9 * tone, False),
        (noise / 2, True),
        (1.2 * tone, True),
    ):
        np.clip(samples * limit, -limit, limit).astype(dtype).tofile(path := tmp_path / f"a.{suffix}")
        assert ("clipped" in opened(path)[2]) == is_clipped


def test_every_public_format_reads_whole(recordings, truth):
    for path in sorted((recordings / "formats").iterdir()):
        facts = truth[f"formats/{path.name}".replace("-meta", "-data")]
        samples, rate, _ = opened(path)
        assert len(samples) == (facts.get("frames") or facts["n_scalars"] // facts["channels"]), path.name
        assert rate == facts["sample_rate_hz"]
        if "kiwi" in path.name:
            assert len(samples) == 351744
            assert (samples[:2] * 32768).tolist() == [complex(*frame) for frame in facts["first_frames"]]
        elif path.suffix == ".wav":
            assert np.allclose(samples.real, soundfile.read(path, always_2d=True)[0][:, 0], atol=1e-12)


def test_info_command(tmp_path):
    from typer.testing import CliRunner

    from hil.cli import app

    (0.5 * np.exp(0.25j * np.pi * np.arange(8192))).astype("c8").tofile(path := tmp_path / "a.cf32")
    report = tmp_path / "info.json"
    result = CliRunner().invoke(app, ["info", str(path), "--rate", "8e3", "--json", str(report)])
    assert result.exit_code == 0 and "1000 Hz" in result.output
    facts = json.loads(report.read_text())
    assert (facts["samples"], facts["rate"], facts["rms"]) == (8192, 8000, pytest.approx(0.5))
    assert hil.info(path)["rate"] is None
    result = CliRunner().invoke(app, ["info", str(path), "--start", "9000"])
    assert result.exit_code == 2 and "empty" in result.output


@pytest.mark.parametrize(
    "content",
    [
        b"<!DOCTYPE html>\n<title>404 Not Found</title>\n" * 4,
        b"0.25,-0.5\r\n" * 40,
        PCM.decode("cp437").encode("utf-16"),
        PCM.decode("latin-1").encode(),
        PCM.decode(errors="replace").encode(),
        b"\xef\xbb\xbf" + PCM,
    ],
    ids=["error page", "table", "PowerShell", "recoded", "replaced", "marked"],
)
def test_text_in_place_of_raw_samples_is_noticed(tmp_path, sigmf_pair, content):
    (tmp_path / "a.cu8").write_bytes(content)
    for path in (tmp_path / "a.cu8", sigmf_pair(data=content)):
        assert "looks like text" in opened(path, rate=1)[2]


def test_a_quiet_capture_is_not_taken_for_text(tmp_path):
    for name, values in (("a.cu8", [125, 126, 127]), ("a.ci8", [0, 9, 10, 13, 32])):
        np.random.default_rng(0).choice(values, 600).astype("u1").tofile(tmp_path / name)
        assert not opened(tmp_path / name, rate=1)[2]


@pytest.mark.parametrize("place", [24, 34], ids=["rate", "bits"])
def test_a_wav_header_that_contradicts_itself(tmp_path, place):
    content = bytearray(riff(16, chunk(b"data", PCM)))
    content[place] ^= 1
    (tmp_path / "a.wav").write_bytes(content)
    assert "contradicts itself" in opened(tmp_path / "a.wav")[2]


@pytest.mark.parametrize("name", ["a.npz", "a.sigmf.zip"])
@pytest.mark.parametrize(("place", "value"), [(8, 1), (10, 9)], ids=["password", "Deflate64"])
def test_a_zip_that_python_cannot_unpack(tmp_path, name, place, value):
    with zipfile.ZipFile(tmp_path / name, "w") as zipped:
        for member in ("a.sigmf-meta", "a.sigmf-data"):
            zipped.writestr(member, "{}")
    content = bytearray((tmp_path / name).read_bytes())
    content[content.index(b"PK\1\2") + place] = value
    (tmp_path / name).write_bytes(content)
    with pytest.raises(SignalError, match="Unpack it|numpy.save"):
        opened(tmp_path / name)
