"""--config files, as bittrue writes them and as people save them."""

from pathlib import Path

import pytest
from commands.command_line import JITTER, SMOOTH, STORED, bittrue, read_json

import hil

VERSION_1 = STORED / "config-v1.toml"
EXPECTED = hil.Config({"threshold": 4.5, "bias": 0.0}, {"Level": (22, 14)}, {}, "level:smooth")


def test_version_1_stays_readable():
    assert hil.Config.read(VERSION_1) == EXPECTED


def test_what_is_written_reads_back():
    config = hil.Config(
        {"n": 3, "x": 1e-300, "on": True, "word": 'a "b"\n\\ é\x7f'}, {"a.b": (9, -2)}, {"sin": 1e-4}, "é.py"
    )
    config.write("c.toml", "two\nlines")
    assert hil.Config.read("c.toml") == config


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_any_editors_file_reads_alike(encoding, line_end):
    text = "# 5 µs\n" + VERSION_1.read_text()
    Path("c.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert hil.Config.read("c.toml") == EXPECTED


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("version = 2", "Upgrade bittrue"),
        ("version = 'one'", "version must be the number 1"),
        ("threshold = 3", "parameters go under [parameters]"),
        ("[format]", "Did you mean formats?"),
        ("[parameters]\nthreshold = 3,5", "That line reads 'threshold = 3,5'"),
        ("[parameters]\nthreshhold = 3", "Did you mean threshold?"),
        ("[parameters]\nthreshold = nan", "from 0.1 to 100"),
        ("[parameters]\nthreshold = [1]", "from 0.1 to 100"),
        ("parameters = 1", "must be a section"),
        ("[formats]\nLevel = 16", "{ bits = 16, frac = 12 }"),
        ("[formats]\nLevel = { bits = 99, frac = 1 }", "1 to 64 bits"),
        ("[formats]\nLevl = { bits = 16, frac = 8 }", "Level"),
        ("[tables]\nsin = 0", "a positive number"),
        ("x = " + "[" * 5000, "not valid TOML"),
        ("#" * (1 << 20) + "\n", "over 1 MiB"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_file_is_refused_with_its_cause(text, complaint):
    Path("c.toml").write_text(text)
    assert complaint in bittrue("generate", SMOOTH, "--config", "c.toml", "-o", "out", status=2)
    assert not Path("out").exists()


def test_spaces_pasted_from_a_web_page_are_spaces():
    Path("c.toml").write_bytes(VERSION_1.read_text().replace(" ", "\xa0").encode())
    assert hil.Config.read("c.toml") == EXPECTED


def test_an_empty_file_gives_a_warning():
    Path("c.toml").touch()
    assert hil.Job(SMOOTH, config="c.toml").warnings == [
        "c.toml sets nothing, so the tracker's defaults apply."
    ]


def test_the_command_line_wins_over_the_file():
    bittrue("track", SMOOTH, "--config", VERSION_1, "-p", "bias=0.5", "--json", "t.json")
    parameters = read_json("t.json")["parameters"]
    assert (parameters["threshold"], parameters["bias"]) == (4.5, 0.5)


def test_formats_reach_the_model():
    estimates = hil.track(hil.Job(SMOOTH, config=VERSION_1), engine="fixed").columns["estimate"]
    assert (estimates * 2**14 % 1 == 0).all()
    assert (estimates * 2**13 % 1 != 0).any()


def test_another_trackers_file_gives_a_warning():
    assert "made for level:smooth" in bittrue("track", JITTER, "--config", VERSION_1, "-o", "t.csv")
