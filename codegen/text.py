"""Users' names and prose, made safe as C identifiers and comments."""

import itertools
import re
import textwrap
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import fixedpoint
from fixedpoint.language.source import Line

WIDTH = 110
_PACKAGES = Path(fixedpoint.__file__).parents[1]

# Keywords of C and C++, and names that common headers and compilers define as macros.
_RESERVED = """
alignas alignof and asm assert auto bitand bitor bool break case catch char class compl complex concept
const consteval constexpr continue decltype default delete do double else enum errno explicit export extern
false float for friend goto i386 if imaginary inline int linux long main mutable namespace new noexcept
noreturn not nullptr offsetof operator or private protected public register requires restrict return short
signed sizeof static static_assert stderr stdin stdout struct switch template this thread_local throw true
try typedef typeid typename typeof union unix unsigned using virtual void volatile while xor
""".split()  # noqa: SIM905
# The library's own names, types, the implementation's names, and what looks like a macro.
_SET_ASIDE = re.compile(r"bt_.*|.*_t|[A-Z][A-Z0-9_]*")


def identifier(name: str) -> str:
    letters = "".join(c if c.isascii() else f"u{ord(c):04x}" for c in name)
    plain = re.sub(r"[\W_]+", "_", letters).strip("_") or "unnamed"
    plain = f"n{plain}" if plain[0].isdigit() else plain
    return f"{plain}_" if plain in _RESERVED or _SET_ASIDE.fullmatch(plain) else plain


def snake_case(name: str) -> str:
    return identifier(re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", name).lower()).rstrip("_")


def numbered(base: str, first: int) -> Iterator[str]:
    return (f"{base}{'_' * base[-1].isdigit()}{number}" for number in itertools.count(first))


class Namer:
    """Gives each thing an identifier that nothing else in its scope has."""

    def __init__(self, taken: set[str] | None = None) -> None:
        self.taken = set(taken or ())
        self._names: dict[Any, str] = {}

    def __call__(self, thing: Any, hint: str, suffix: str = "", others: Iterable[str] = ()) -> str:
        """`others` are tried if `hint` is taken, and then numbers."""
        if thing not in self._names:
            bases = (identifier(each).rstrip("_" * bool(suffix)) for each in itertools.chain([hint], others))
            first = next(bases)
            options = (each + suffix for each in itertools.chain([first], bases, numbered(first, 2)))
            self._names[thing] = name = next(each for each in options if each not in self.taken)
            self.taken.add(name)
        return self._names[thing]

    def alias(self, thing: Any, other: Any) -> None:
        self._names[thing] = self._names[other]


def prose(text: str) -> str:
    """One line that cannot end a comment, open another, or splice lines through a backslash or trigraph."""
    printable = "".join(c if c.isprintable() else " " for c in text)
    return " ".join(
        re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", printable).replace("\\", "|").split()
    )


def comment(text: str, indent: str = "") -> list[str]:
    """`text` as a block comment, with its paragraphs kept."""
    lines: list[str] = []
    for paragraph in filter(None, map(prose, re.split(r"\n\s*\n", text))):
        lines += [""] * bool(lines) + textwrap.wrap(paragraph, WIDTH - len(indent) - 6)
    if len(lines) <= 1:
        return [f"{indent}/* {line} */" for line in lines]
    return [f"{indent}/* {lines[0]}", *(f"{indent} * {line}".rstrip() for line in lines[1:]), f"{indent} */"]


def origin(line: Line, folded: list[str]) -> str:
    """Where a kernel was written. It holds no folder of the author's, so the C is the same on any machine."""
    if line.file.startswith("<"):
        return "Written by bittrue, to join kernels."
    path = Path(line.file)
    shown = (
        path.relative_to(_PACKAGES).as_posix() if path.is_relative_to(_PACKAGES / "fixedpoint") else path.name
    )
    return f"From {shown}, line {line.line}{', with ' * bool(folded)}{', '.join(folded)}."


def wrapped(code: str, indent: str) -> list[str]:
    """A line of code, broken where its brackets are shallowest if it is too long."""
    lines = []
    margin = indent
    while len(margin) + len(code) > WIDTH:
        depth = 0
        breaks: list[tuple[int, bool, bool, int]] = []
        for position, character in enumerate(code):
            if breaks and position >= WIDTH - len(margin):  # with none so far, take the next
                break
            depth += (character in "([{") - (character in ")]}")
            before_operator = re.match(r" [-+*&|^?:<>=!]+ ", code[position:])
            if character == " " and position > 24 and (before_operator or code[position - 1] == ","):
                breaks.append((-depth, code[position - 1] == ",", code[position + 1] in "?:", position))
        if not breaks:
            break
        position = max(breaks)[-1]
        lines.append(margin + code[:position])
        code, margin = code[position + 1 :], indent + "    "
    return [*lines, margin + code]


@cache
def _templates() -> Any:
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("codegen"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters["wrapped"] = lambda code: "\n".join(wrapped(code, ""))
    return templates


def render(template: str, **values: Any) -> str:
    return _templates().get_template(f"{template}.j2").render(**values)
