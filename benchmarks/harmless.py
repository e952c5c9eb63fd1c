"""Shows that a fault in generated C changes no result, so that no vectors could catch it."""

import re
import subprocess
from pathlib import Path

from mutants import Fault

SAME_CODE = (
    "clang or gcc makes the same machine code at -O2: half of a wrapping range is added where it was "
    "subtracted, or the value is never used"
)
WRAPPED_COUNT = (
    "A shift count is off by the word's width, which this processor ignores. The self-test fails when built "
    "with -fsanitize=shift"
)
_ONE_TURN = "The loop over a buffer turns once, since its caller's chunks are no longer than its own"
_KNOWN = {
    r"filled == 0u\) && \(whole \[> to <\] 0u": "`_process` copies a frame that it could have used in place",
    r"slot = filled; slot \[< to >\]": (
        "`resample` has slots left only if the total exceeds the sum of the weights, and it is their sum"
    ),
}
_FUNCTION = re.compile(r"^\w[^\n(]* (\w+)\(.*?^}\n", re.MULTILINE | re.DOTALL)


def reason(folder: Path, source: str, fault: Fault, flags: list[str]) -> str | None:
    """None if nothing shows it. `folder` is the generated one, and `flags` find its headers."""
    shown, functions = fault.shown(source), list(_FUNCTION.finditer(source))
    own = next((each for each in functions if each.start() < fault.start < each.end()), None)
    if known := next((why for pattern, why in _KNOWN.items() if re.search(pattern, shown)), None):
        return known
    if own is None:
        return None
    if re.search(r"count \[- to \+\] done, most|^done \[\+= to -=\] chunk", shown):
        return _ONE_TURN if _turns_once(folder, functions, own, flags) else None

    def code(compiler: str, text: str) -> bytes:
        command = [compiler, *flags, "-O2", "-S", "-xc", "-", "-o", "-"]
        made = subprocess.run(command, input=text.encode(), cwd=folder, capture_output=True, check=True)
        return re.sub(rb"#.*", b"", made.stdout)

    # The function alone is quick. The whole library also shows what its callers never give or never use.
    alone = f"{source[: own.end()]}void *const bt_kept = {own[1]};\n"
    tries = ("clang", alone), ("gcc", alone), ("clang", source)
    return SAME_CODE if any(code(cc, text) == code(cc, fault.applied(text)) for cc, text in tries) else None


def may_be_a_count(source: str, fault: Fault) -> bool:
    return source[fault.start : fault.stop] in ("+", "-") and bool(
        re.search("<<|>>|exponent", fault.shown(source))
    )


def _turns_once(folder: Path, functions: list[re.Match[str]], own: re.Match[str], flags: list[str]) -> bool:
    """Whether some function above `own` hands down no more rows at once than `own` takes."""
    bounds, callee, frames = [], own, ""
    while callers := [each for each in functions if each is not callee and f" {callee[1]}(" in each[0]]:
        handed = re.search(rf" {callee[1]}\([^;]*\b(chunk|made|whole|count),", callers[0][0])
        if len(callers) > 1 or not handed:
            break
        callee = callers[0]
        frames += "".join(re.findall(r"size_t whole = \(count - done\)( / \d+u);", callee[0]))
        bounds += [most + frames for most in re.findall(r"const size_t most = (.*);", callee[0])]
    (most,) = re.findall(r"const size_t most = (.*);", own[0])
    test = " || ".join([f"{bound} <= {most}" for bound in bounds] or ["0"])
    text = f'#include "bittrue_primitives.h"\n_Static_assert({test}, "");\n'
    command = ["gcc", *flags, "-fsyntax-only", "-xc", "-"]
    return subprocess.run(command, input=text.encode(), cwd=folder, capture_output=True).returncode == 0
