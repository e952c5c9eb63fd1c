"""What instruments and programs save is read as it was meant, and no column stands in for another."""

import json
from decimal import Decimal

import numpy as np
import pytest
import scipy.io

import hil
from hil.recordings import InputOptions, open_recording
from reference import SignalError

COUNTS = [2048 + (step * 397) % 1500 for step in range(40)]
IQ = np.round(np.exp(0.25j * np.pi * np.arange(40)) / 2 + 0.001, 6)


@pytest.fixture
def opened(tmp_path):
    def opened(content, name="log.csv", real=True, **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_recording(path, InputOptions(**options), real_input=real)

    return opened


def samples(recording):
    return np.concatenate(list(recording.trials[0].chunks()))


def rows(row, values=COUNTS, head=""):
    return head + "".join(
        row.format(n=n, v=value, milli=value and value / 1000) + "\n" for n, value in enumerate(values)
    )


@pytest.mark.parametrize(
    "content",
    [
        *(
            rows(f"{{n}},{{v}}{unit}", head="sample,offset\n")
            for unit in (" ppb", "mV", " °C", "%", " m/s²", " psi")
        ),
        rows("{v} counts", head="12 readings\n"),
        rows("{v}dBm"),
        rows("{n};{v},0 µT"),
        "0,2048 mV\n" + rows("{n}1,{milli} V", COUNTS[1:]),
        "0,2048,mV\n" + rows("{n}1,{milli},V", COUNTS[1:]),
        "2048 mV\n" + rows("{milli} V", COUNTS[1:]),
        "2048 ppb\n" + rows("{milli} ppm", COUNTS[1:]),
        rows("{n},0x{v:04X}"),
        rows("{v:#x}"),
        rows("{v:#b}"),
        rows("{n},{v:04X}", head="sample,adc (hex)\n"),
        rows("{v:03x}", head="// memory data file\n// addressradix=d dataradix=h\n"),
        rows("{v:03X},", head="memory_initialization_radix=16;\nmemory_initialization_vector=\n"),
        rows("{n},{v:012b}", head="n,adc_binary\n"),
        rows(
            "{n},{n},0,{v:03x}",
            head="Sample in Buffer,Sample in Window,TRIGGER,adc[11:0]\n"
            "Radix - UNSIGNED,UNSIGNED,UNSIGNED,HEX\n",
        ),
        rows("{n},{v},", head="time,volts,notes\n"),
        rows("{n},10V,{v}"),
        rows("{n},{v}C"),
        rows("{n},{v}", head=",0\n"),
        rows("\t{v}", head="Samples\t40\nX_Value\tVoltage\tComment\n"),
        rows("{n} : {v:03X};", head="ADDRESS_RADIX=UNS;\nDATA_RADIX=HEX;\nCONTENT BEGIN\n"),
        rows("{v}", head="# converted from hex\n# time base: 2\n"),
    ],
)
def test_units_and_radixes(opened, content):
    assert samples(opened(content)).tolist() == COUNTS


def test_a_stated_radix_holds_where_every_cell_looks_decimal(opened):
    assert samples(opened("n,adc (hex)\n0,10\n1,1E2\n2,20\n")).tolist() == [16, 482, 32]


@pytest.mark.parametrize("idle", [2, 5000])
@pytest.mark.parametrize("word", ["1E0", "1d2"])
def test_words_that_are_numbers_in_either_radix_are_not_guessed(opened, word, idle):
    content = f"190\n{word}\n" + "200\n210\n" * idle
    with pytest.raises(SignalError, match=f"Line 2 .*'{word}'.*log:hex or log:decimal"):
        opened(content)
    assert samples(opened(content, format="log:hex"))[1] == int(word, 16)
    assert samples(opened(content, format="log:decimal"))[1] == 10 ** int(word[2])


def test_a_power_of_ten_among_whole_numbers_is_read_with_a_warning(opened):
    recording = opened("20\n1e3\n5000\n")
    assert (
        samples(recording).tolist() == [20, 1000, 5000] and "'1e3', which may be hex" in recording.warnings[0]
    )
    assert not opened("20.5\n1e3\n5000\n").warnings


def test_bare_hexadecimal_and_its_sign_are_the_users_to_state(opened):
    signed = [round(900 * np.sin(step / 3)) for step in range(40)]
    content = rows("{n},{v:04X}", [value % 65536 for value in signed])
    for hint, message in ((None, "log:hex"), ("log:hex", "log:signed16")):
        with pytest.raises(SignalError, match=message):
            opened(content, format=hint)
    assert samples(opened(content, format="log:hex,signed16")).tolist() == signed
    assert samples(opened(rows("{v:03x}", head="adc\n"), format="log:hex")).tolist() == COUNTS


@pytest.mark.parametrize(
    "content",
    [
        rows("{n},{v}", IQ.tolist(), ",iq\n"),
        rows(" ({v.real:.18e}{v.imag:+.18e}j)", IQ),
        rows(" ({v.real:e}+{v.imag:e}j)", IQ),
        rows("{v.real}{v.imag:+}i", IQ.tolist()),
        rows("   {v.real:f} + {v.imag:f}i", IQ).replace("+ -", "- "),
        rows("({v.real:f},{v.imag:f})", IQ),
        ",".join(f"{value.real}{value.imag:+}i" for value in IQ.tolist()),
        rows("{v.real:f},{v.imag:f}", IQ),
        rows("{v.real:f} {v.imag:f}", IQ),
    ],
)
def test_complex_numbers(opened, content):
    assert np.array_equal(samples(opened(content, real=False, rate=1)), IQ)


def test_two_columns_are_i_and_q(opened):
    content = rows("{n},{v.imag:f},{v.real:f}", IQ)
    assert np.array_equal(samples(opened(content, real=False, column=[3, 2])), IQ)
    with pytest.raises(SignalError, match="one real signal"):
        opened(content, column=[3, 2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (rows("{n},f={v}", head="sample,reading\n"), r"Column 2 \(reading\).*'f=2048'"),
        (rows("{n},<{v}>,21.5"), "Column 2.*'<2048>'"),
        (rows("{n},", head="time,volts\n"), r"Column 2 \(volts\).*empty"),
        (rows("{n}", head="time,volts\n"), "readings are missing"),
        (rows("{n},NaN"), "empty"),
        (rows("{n},OVERLOAD"), "OVERLOAD"),
        (rows("{n}.{v},nan"), "empty"),
        (rows("{v:X}", [0x800 + count % 12 for count in COUNTS]), "log:hex"),
        (rows("{v:014b}"), "log:binary"),
        (rows("{n},"), "readings are missing"),
        (rows("{n}", head="time\n"), "readings are missing"),
        (rows("{n},,{v}", head="time,frequency,temperature\n"), r"\(frequency\).*empty"),
        (rows("2024-01-31T00:00:{n:02},{n},", head="time,sample,volts\n"), "empty"),
    ],
)
def test_readings_that_cannot_be_read_are_not_replaced(opened, content, message):
    with pytest.raises(SignalError, match=message):
        opened(content)


def test_three_decimals_and_a_short_number_are_two_columns(opened):
    counts = [count % 900 + 100 for count in COUNTS]
    content = "".join(f"{n / 1000:.3f},{count}\n" for n, count in enumerate(counts))
    assert samples(opened(content)).tolist() == counts
    assert samples(opened(rows("{milli:.3f},{n}", head="volts,time\n"))).tolist() == [
        v / 1000 for v in COUNTS
    ]


def test_readings_that_are_mostly_missing_are_still_the_readings(opened):
    content = rows("{n},{v}", [count if at % 8 == 7 else "" for at, count in enumerate(COUNTS)])
    assert samples(opened(content)).tolist() == COUNTS[7::8]


@pytest.mark.parametrize(
    ("content", "origin"),
    [
        (rows("{n},{v},", head="X,CH1,Start,Increment,\nSequence,Volt,-2.0e-04,1.0e-06\n"), -2e-4),
        (rows("{v},,", head="CH1V,t0 = -0.0002s, tInc = 1e-06,\n"), -2e-4),
        (rows("{v}", head="Model,TBS\nSample Interval,1e-06\n\nCH1\n"), 0),
        (rows("{v}", head="#Sample rate: 1 MHz\n"), 0),
    ],
)
def test_a_header_gives_the_time_base(opened, content, origin):
    recording = opened(content, real=False)
    assert recording.rate == pytest.approx(1e6) and recording.time(0) == pytest.approx(origin)
    assert "header" in recording.notes[0] and opened(content, real=False, rate=5).rate == 5


@pytest.mark.parametrize("head", ["Time,Channel A\n(us),(V)\n", "time_us,v\n", "Time [µs],v\n", "micros,v\n"])
def test_a_header_gives_the_unit_of_time(opened, head):
    assert opened(rows("{n},{v}", head=head), real=False).rate == pytest.approx(1e6)


def test_options_name_the_time_and_its_unit(opened):
    content = rows("{v},7,{n}0")
    assert opened(content, column=1, time_column=3, time_unit="ms").time(2) == pytest.approx(0.02)
    assert opened(rows("{n}0,{v}"), column=2, time_column="none").time(2) == 2
    with pytest.raises(SignalError, match="--time-column none, or one of"):
        opened(content, time_column="t")


def test_a_day_and_its_seconds_pass_midnight(opened):
    moments = 86_000 + 64 * np.arange(40)
    content = "".join(
        f"{60300 + at // 86400} {at % 86400}.5 0.1 {v}\n" for at, v in zip(moments, COUNTS, strict=True)
    )
    assert np.array_equal(opened(content, column=4).time(np.arange(40)), moments + 0.5)


@pytest.mark.parametrize(
    ("row", "head", "labels"),
    [
        ("{v} {c}", "", ("chA", "chB")),
        ("{c},{n},{v}", "", ("x", "y")),
        ("{n},{c},{v}", "t,channel,v\n", "01"),
    ],
)
def test_labelled_channels_are_not_mixed(opened, row, head, labels):
    content = head + "".join(row.format(n=n // 2, v=v, c=labels[n % 2]) + "\n" for n, v in enumerate(COUNTS))
    with pytest.raises(SignalError, match=f"--label {labels[0]}"):
        opened(content)
    assert samples(opened(content, label=labels[1])).tolist() == COUNTS[1::2]


def test_every_digit_counts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    levels = np.random.default_rng(0).normal(size=400) + 12 * (np.arange(400) >= 250)
    optical = [Decimal("429228004229873.5") + Decimal(f"{level / 1000:.4f}") for level in levels]
    stamps = [2_000_000 + at + Decimal(f"{error:.12f}") for at, error in enumerate(np.cumsum(levels) * 1e-11)]
    for values, noise, options in ((stamps, 1e-11, {"phase": True}), (optical, 1e-3, {})):
        (tmp_path / "log.txt").write_text("".join(f"{v} chA\n" for v in values))
        job = hil.Job("jump", "log.txt", **options)
        columns = hil.track(job, "out.csv", keep=True).columns
        assert job.first_trial.prepared.estimates["noise"] == pytest.approx(noise, rel=0.15)
        assert columns["time"][columns["alarm"] > 0][0] == 250
    last = Decimal((tmp_path / "out.csv").read_text().split()[-1].split(",")[1])
    assert abs(last - Decimal("429228004229873.512")) < Decimal("0.0005")


def test_nanoseconds_since_1970_keep_their_steps(opened):
    content = "time_ns,v\n" + "".join(
        f"{1_700_000_000_000_000_001 + 1000 * n},{v}\n" for n, v in enumerate(COUNTS)
    )
    assert opened(content, real=False).rate == pytest.approx(1e6)


def sigmf(tmp_path, captures, data, **header):
    header = {f"core:{key}": value for key, value in header.items()}
    captures = [{f"core:{key}": value for key, value in capture.items()} for capture in captures]
    header |= {"core:datatype": "ri8", "core:version": "1.0.0", "core:sample_rate": 10}
    (tmp_path / "a.sigmf-meta").write_text(
        json.dumps({"global": header, "captures": captures, "annotations": []})
    )
    (tmp_path / "a.sigmf-data").write_bytes(data)
    return tmp_path / "a.sigmf-meta"


def test_lost_samples_take_their_time(tmp_path):
    captures = [
        {"sample_start": 0, "global_index": 2**60 + 1},
        {"sample_start": 2, "global_index": 2**60 + 53},
    ]
    path = sigmf(tmp_path, captures, bytes([1, 2, 3, 4]))
    recording = open_recording(path, real_input=True)
    assert recording.time([1, 2, 3]).tolist() == [0.1, 5.2, 5.3] and "50 samples" in recording.warnings[0]
    for start, kept in ((1, [3, 4]), (5.3, [4])):
        assert (samples(open_recording(path, InputOptions(start=start), True)) * 128).tolist() == kept


@pytest.mark.parametrize(
    ("dates", "resumed", "said"),
    [
        (("00:00:00Z", "00:00:05.2Z"), 5.2, "50 samples were lost"),
        (("01:00:00.000000000+01:00", "00:00:05.200000001Z"), 5.2, "(core:datetime)"),
        (("00:00:00.00Z", "00:00:00.20Z"), 0.2, None),
        (("00:00:00Z", "00:00:01Z"), 0.2, None),  # whole seconds cannot show less than one
        (("00:00:00.00Z", "00:00:00.00Z"), 0.2, None),
        (("00:00:09Z", "00:00:00Z"), 0.2, "goes backwards"),
        (("00:00:00Z", "noon"), 0.2, "is no date"),
    ],
)
def test_dates_alone_may_show_a_gap(tmp_path, dates, resumed, said):
    captures = [{"sample_start": 2 * at, "datetime": f"2024-01-31T{date}"} for at, date in enumerate(dates)]
    recording = open_recording(sigmf(tmp_path, captures, bytes([1, 2, 3, 4])), real_input=True)
    assert recording.time([1, 2]).tolist() == [0.1, resumed]
    assert said in " ".join(recording.warnings) if said else not recording.warnings


def test_header_bytes_count_from_the_offset(tmp_path):
    captures = [{"sample_start": 1000, "header_bytes": 2}, {"sample_start": 1002, "header_bytes": 1}]
    path = sigmf(tmp_path, captures, b"HH\1\2H\3\4", offset=1000)
    assert (samples(open_recording(path, real_input=True)) * 128).tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("name", "rate", "length"),
    [
        ("gqrx_20240131_120000_144500000_1800000_fc.raw", 1.8e6, 8),
        ("g001_433.92M_250k.cu8", 250e3, 32),
        ("g002_868M_2.4Msps.cs16", 2.4e6, 16),
    ],
)
def test_a_name_gives_rate_and_type(opened, name, rate, length):
    recording = opened(np.arange(16, dtype="f4").tobytes(), name, real=False)
    assert (recording.rate, recording.trials[0].length) == (rate, length)
    assert "from the name" in recording.notes[-1]


def test_a_tall_array_is_channels_in_matlab_and_doubtful_in_numpy(tmp_path):
    array = np.arange(1200.0).reshape(400, 3)
    scipy.io.savemat(tmp_path / "a.mat", {"data": array})
    facts = hil.info(tmp_path / "a.mat")
    assert (facts["channels"], facts["samples"], facts["trials"]) == (3, 400, 1)
    assert "400 trials of only 3" in open_recording(array, real_input=True).warnings[0]
    assert np.array_equal(samples(open_recording(array, InputOptions(column=2), True)), array[:, 1])
