"""Text logs as people save them give the clean file's result, or a message that names the cause."""

import bz2
import gzip
import lzma

import numpy as np
import pytest

from hil.recordings import InputOptions, open_recording
from reference import SignalError

TIMES = [0.5 + step for step in range(12)]
VALUES = [float(f"{10_000_000.1268 + 0.001 * (step * 5 % 7):.4f}") for step in range(12)]
ROWS = [(f"{time}", f"{value:.4f}") for time, value in zip(TIMES, VALUES, strict=True)]


def table(row="{},{}", rows=ROWS):
    return "".join(row.format(*cells) + "\n" for cells in rows)


CLEAN = "time,frequency\n" + table()


@pytest.fixture
def read(tmp_path):
    def read(content, name="log.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        recording = open_recording(path, InputOptions(**options), real_input=True)
        (signal,) = recording.trials
        times = recording.time(np.arange(signal.length))
        return times.tolist(), signal.read(0, signal.length).tolist(), " ".join(recording.warnings)

    return read


SAME = {
    "no header": table(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": ("Zeit,Fréquence µ\n" + table()).encode("cp1252"),
    "shift-jis": ("時間,周波数\n" + table()).encode("shift_jis"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final line end": CLEAN.rstrip(),
    "empty rows": "\n\n" + table("{},{}\n  \n,,"),
    "title": "Counter log, bench 2\nGate time,1.0\nExported,2024-01-31\n\nTIME,FREQUENCY\ns,Hz\n" + table(),
    "comments": "# a\n% b\n// c\n; d\n" + table("{},{} # fine\n# 1,2"),
    "names in a comment": "# frequency time\n" + table("{1} {0}"),
    "semicolons and decimal commas": "Zeit;Frequenz\n" + table("{};{};").replace(".", ","),
    "spaces and decimal commas": table("  {}   {}").replace(".", ","),
    "quoted decimal commas": table('"{}"|"{}"').replace(".", ",").replace("|", ","),
    "tabs and spaces": table("{}\t{}", ROWS[:-1]) + table("{}   {}", ROWS[-1:]),
    "bars": "| time | frequency |\n|---|---|\n" + table("| {} | {} |"),
    "thousands commas": table('{},"{}"').replace("10000000.", "10,000,000."),
    "thousands points": table("{};{}").replace(".", ",").replace("10000000,", "10.000.000,"),
    "thousands spaces": table("{} {}").replace("10000000.", "10\u00a0000\u00a0000."),
    "units": table("{} s  {} Hz"),
    "fortran exponents": table("{}D+00 {}D0"),
    "reversed columns": "Frequency (Hz),Time (s)\n" + table("{1},{0}"),
    "newest first": table(rows=ROWS[::-1]),
    "a column of text": "time,status,frequency\n" + table("{},locked,{}"),
    "more columns": "time,temperature,freq\n" + table("{},21.5,{}"),
    "a row number": "index,time,y\n" + table("{},{},{}", [(at, *row) for at, row in enumerate(ROWS)]),
    "repeated header": "t,f\n" + table(rows=ROWS[:6]) + "t,f\n" + table(rows=ROWS[6:]),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "xz": lzma.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("variant", SAME)
def test_variant_reads_as_the_clean_file(read, variant):
    assert read(SAME[variant]) == (TIMES, VALUES, "")


@pytest.mark.parametrize(
    "content",
    [
        table("{1}"),
        "Frequency\n" + table("{1}").replace(".", ","),
        "Log, bench 2\nFrequency\n" + table("{1}").replace(".", ","),
        table("{1}").replace("10000000.", "10,000,000."),
        table("{1}").replace("10000000.", "10 000 000."),
        table("+{1}E+000"),
        ",".join(cell for _, cell in ROWS),
    ],
)
def test_one_column_counts_its_rows(read, content):
    assert read(content) == (list(range(12)), VALUES, "")


def test_a_counters_own_notation_is_converted_to_the_first_unit(read):
    assert read("10.000,000,126,8 MHz\n9,999.999,5 kHz\n")[1] == [10.0000001268, 9.9999995]
    assert read("1.5 ns\n0.002 us\n-250 ps\n")[1] == [1.5, 2, -0.25]


def test_minus_signs(read):
    assert read("0;\u22121.5\n1;(2.5)\n2;3.5-\n")[1] == [-1.5, -2.5, -3.5]


@pytest.mark.parametrize(
    "stamps",
    [
        ("2024-01-31T23:59:58Z", "2024-01-31T23:59:59.5Z", "2024-02-01T01:00:02+01:00"),
        ("2024/01/31 23:59:58", "2024/01/31 23:59:59.500", "2024/02/01 00:00:02"),
        ("31.01.2024 23:59:58", "31.01.2024 23:59:59.5", "01.02.2024 00:00:02"),
        ("31/01/24 23:59:58", "31/01/24 23:59:59.5", "01/02/24 00:00:02"),
        ("1/31/2024 11:59:58 PM", "1/31/2024 11:59:59.5 PM", "2/1/2024 12:00:02 AM"),
        ("31-Jan-2024 23:59:58", "31-Jan-2024 23:59:59.5", "01-Feb-2024 00:00:02"),
        ("20240131T235958", "20240131T235959.5", "20240201T000002"),
        ("23:59:58", "23:59:59.5", "00:00:02"),
    ],
)
@pytest.mark.parametrize("separator", [",", " ", ";"])
def test_stamps_become_seconds_from_the_first(read, stamps, separator):
    content = table(f"{{}}{separator}{{}}", zip(stamps, ("+1000", "-0500", "7.5"), strict=True))
    assert read(content) == ([0, 1.5, 4], [1000, -500, 7.5], "")


def test_date_and_time_in_two_columns_or_as_digits(read):
    assert read("Date,Time,f\n2024-01-31,23:59:58,1.5\n2024-02-01,00:00:02,2.5\n")[0] == [0, 4]
    assert read("20240131235958 1.5\n20240201000002 2.5\n")[0] == [0, 4]


def test_ambiguous_dates_are_settled_by_the_user(read):
    content = "01/02/2024,1.5\n02/02/2024,2.5\n"
    with pytest.raises(SignalError, match="01/02/2024.*log:day-first"):
        read(content)
    assert read(content, format="log:day-first")[0] == [0, 86400]
    assert read(content, format="log:month-first")[0] == [0, 31 * 86400]


def test_a_comma_that_may_be_decimal_is_settled_by_the_user(read):
    content = "1,25\n3,5\n4,75\n"
    with pytest.raises(SignalError, match="'1,25'.*log:decimal-comma"):
        read(content)
    assert read(content, format="log:decimal-comma")[:2] == ([0, 1, 2], [1.25, 3.5, 4.75])
    assert read(content, format="log:decimal-point")[:2] == ([1, 3, 4], [25, 5, 75])
    assert read("t,f\n" + content) == ([1, 3, 4], [25, 5, 75], "")


@pytest.mark.parametrize("gap", ["NaN", "n/a", "#DIV/0!", "inf", "9.91E37", "timeout"])
def test_a_row_without_a_reading_keeps_its_place_in_time(read, gap):
    times, values, warnings = read(f"1.5\n2.5\n{gap}\n4.5\n")
    assert (times, values) == ([0, 1, 3], [1.5, 2.5, 4.5])
    assert "line 3" in warnings


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN + "Total,120000001.5\n", "line 14"),
        (CLEAN + "12 readings in 12 s\n", "no part of the table"),
        (table(rows=[ROWS[1], ROWS[0], *ROWS[2:]]), "backwards at line 2"),
        (table(rows=[ROWS[0], *ROWS]), "share a time"),
        (table("{:0>4},{}") + "12.5,100", "truncated"),
    ],
)
def test_slips_are_mended_with_a_warning(read, content, warning):
    times, values, warnings = read(content)
    assert (times, values) == (TIMES, VALUES)
    assert warning in warnings


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,frequency\n", "no rows of numbers"),
        (CLEAN.replace("3.5,", "3.5,about "), "Line 5 .*about"),
        (CLEAN.replace("0.5,", "about 0.5,", 1), "Line 2 .*about"),
        (CLEAN.replace("3.5,10000000.", "3.5,10,000,000."), "Line 5"),
        (CLEAN.replace("3.5,10000000.1278", "3.5,1e200"), "Line 5 .*too large"),
        (CLEAN + table(), "backwards at line 14"),
        ("time,f\n" + table("{},{}", [(step // 4, step / 2) for step in range(12)]), "too coarse.*--rate"),
        (table("{0},{1},{1}"), "2, 3.*--column"),
        ('0,"1,234"\n1,"2,345"\n', "decimal"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "truncated"),
        (bytes(range(256)), "no text"),
        (b"PK\x03\x04 a workbook", "spreadsheet"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, content, message):
    with pytest.raises(SignalError, match=message):
        read(content)


def test_column_by_name_or_number(read):
    content = "Time,A (Hz),B (Hz)\n" + table("{},1.5,{}")
    for column in ("b", "B (Hz)", 3, "3"):
        assert read(content, column=column) == (TIMES, VALUES, "")
    with pytest.raises(SignalError, match=r"no column 'c'.*2 \(A \(Hz\)\)"):
        read(content, column="c")


def test_rate_gives_or_replaces_the_times(read):
    assert read(table("{1}"), rate=4)[0][:3] == [0, 0.25, 0.5]
    times, _, warnings = read(CLEAN + table(), rate=2)
    assert times == [step / 2 for step in range(24)] and "--rate" in warnings


def test_phase_is_differentiated_over_uneven_steps_and_the_span_is_in_the_logs_unit(read):
    content = "50000 0\n50001 2\n50003 6\n50003.5 8\n50010 21\n"
    assert read(content, phase=True)[:2] == ([50001, 50003, 50003.5, 50010], [2, 2, 4, 2])
    assert read(content, phase=True, start=50002, stop=50010)[:2] == ([50003, 50003.5], [2, 4])
    assert read(content, phase=True, decimate=2)[1] == pytest.approx([2, 15 / 7])
    with pytest.raises(SignalError, match="empty.*50000 to 50010"):
        read(content, start=60000)


def test_a_long_log_reads_the_same_by_the_quick_and_the_careful_way(read):
    values = np.random.default_rng(1).normal(size=45_000)
    lines = [f"{step} {value!r}" for step, value in enumerate(values.tolist())]
    lines[30_000] += " # checked"
    assert read("\n".join(lines)) == (list(range(len(values))), values.tolist(), "")
    lines[44_000] = "44000 1.2.3"
    with pytest.raises(SignalError, match="Line 44001"):
        read("\n".join(lines))


def test_a_waveform_saved_as_text(tmp_path):
    path = tmp_path / "scope.csv"
    path.write_text("time,I,Q\n" + "".join(f"{2 + step / 8},{step},{-step}\n" for step in range(8)))
    recording = open_recording(path)
    assert recording.trials[0].read(0, 3).tolist() == [0, 1 - 1j, 2 - 2j]
    assert (recording.rate, recording.time(1)) == (8, 2.125)


def test_the_public_clock_logs_read_whole(recordings):
    for name in ("srt2gps.clk", "ocxo_frequency.txt", "gps_1pps_phase_data.txt.gz"):
        expected = np.loadtxt(recordings / "clock" / name, ndmin=2)[:, -1]
        recording = open_recording(recordings / "clock" / name, real_input=True)
        assert np.array_equal(np.concatenate(list(recording.trials[0].chunks())), expected)
        assert not recording.warnings
