"""Why hand-written C gives other bits on a board than on this computer, by one change at a time."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

import boards
from boards import programs
from boards.building.toolchain import choose_toolchain
from hil import defaults
from hil.bench import Bench
from hil.bench.foresight import Foresight
from hil.foreign import CDesign, building
from hil.link import LinkError
from hil.verification.findings import WrongBit

_CONDITION = re.compile(r"^[ \t]*#[ \t]*(?:if|elif)(?:.*\\\n)*.*", re.MULTILINE)
_SIMD = re.compile(r"__ARM_FEATURE_(DSP|SIMD32|MVE)|__ARM_NEON\w*|__HVX\w*|__riscv_(v|p|vector)")
_MOST_NAMED = 4


def why_it_differs(bench: Bench, design: CDesign, raw: np.ndarray) -> WrongBit:
    """`raw` holds the samples from init to past the first mismatch."""
    emulated = Bench(board=bench.board, block=bench.block) if bench.port else bench
    causes = _causes(emulated, design, raw) if bench.source is None else iter(())
    cause, sentence = next(
        causes, ("unknown", "Look for an unset local variable, and for what C leaves to the compiler.")
    )
    return WrongBit((sentence,), {"cause": cause})


def _causes(bench: Bench, design: CDesign, raw: np.ndarray) -> Iterator[tuple[str, str]]:
    def agrees(*flags: str, other: Bench = bench) -> bool:
        """Whether the board, built so, gives what the C gives on this computer."""
        with suppress(boards.BoardError, LinkError), replace(other, flags=flags).attach(design) as attached:
            replies = Foresight(attached.link, design.alone()).replies([raw], bench.block)
            return all(expected.agrees_with(reply) for reply, expected in replies)
        return False

    if agrees():
        if design.kernel is None:
            yield (
                "unrepeated",
                "A fresh emulated run does not differ: look for unset memory, or at the board.",
            )
        yield "model", "The C gives the same on this computer, so it computes something else than the model."
    name, theirs = bench.description.name, _predefined(bench.description, bench.compiler)
    ours = _predefined(boards.load(defaults.NATIVE_BOARD), None)
    here, there = ("unsigned" if "__CHAR_UNSIGNED__" in each else "signed" for each in (ours, theirs))
    same_char = f"-f{here}-char"
    if here != there and agrees(same_char):
        yield (
            "char",
            (
                f"A plain char is {there} on {name} and {here} on this computer: with {same_char} "
                "the board agrees. Write int8_t or uint8_t."
            ),
        )
    text = "".join(design.foreign.gathered.files.values())
    tested = sorted(set(re.findall(r"\w+", " ".join(_CONDITION.findall(text)))) & theirs.keys() - ours.keys())
    simd = [macro for macro in tested if _SIMD.fullmatch(macro)]
    for cause, path, macros in (("simd", "SIMD path", simd), ("target", "path for this core", tested)):
        if macros and agrees(same_char, *(f"-U{macro}" for macro in macros)):
            yield (
                cause,
                (
                    f"The C's {path} differs from its portable one: "
                    f"without {', '.join(macros[:_MOST_NAMED])} the board agrees with this computer."
                ),
            )
    if theirs.get("__SIZEOF_INT__") == "2":
        wider = Bench(board=defaults.BOARD, block=bench.block)
        if agrees(same_char, "-U__ARM_FEATURE_DSP", "-U__ARM_FEATURE_SIMD32", other=wider):
            yield (
                "int",
                (
                    f"An int has 16 bits on {name}, and with a 32-bit int the C agrees. "
                    "Cast to int32_t before you multiply, add or shift."
                ),
            )
    if str(bench.optimise) != "0" and agrees(other=replace(bench, optimise="0")):
        yield (
            "optimisation",
            (
                "At -O0 the board agrees, so the C relies on something undefined: look for an unset local "
                "variable, or a pointer cast that breaks the aliasing rule."
            ),
        )
    longs = [8 * int(each.get("__SIZEOF_LONG__", 0)) for each in (theirs, ours)]
    if longs[0] != longs[1] and re.search(r"(?<!long )\blong\b(?! long)|\dU?L\b", text):
        yield (
            "long",
            (
                f"Probably a long, which has {longs[0]} bits on {name} and {longs[1]} on this computer. "
                "Write int32_t or int64_t."
            ),
        )


def _predefined(board: boards.Board, compiler: str | None) -> dict[str, str]:
    """The macros that the board's compiler defines by itself."""
    toolchain = choose_toolchain(board, compiler)
    command = [programs.find(toolchain.program) or toolchain.program, *toolchain.subcommand]
    with suppress(boards.BoardError):
        command += [*toolchain.target_flags, "-dM", "-E", "-x", "c", "-"]
        output = programs.run(command, building.neutral_folder(), 60, building.environment())[1]
        return dict(re.findall(r"^#define (\w+) ?(.*)", output, re.MULTILINE))
    return {}
