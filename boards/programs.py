"""Finding and running the outside programs that boards use, and saying how to install a missing one."""

import importlib.util
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterable, Mapping
from pathlib import Path

from boards.errors import BoardError

_APT_PACKAGES = {
    "arm-none-eabi-gcc": "gcc-arm-none-eabi libnewlib-arm-none-eabi",
    "avr-gcc": "gcc-avr avr-libc",
    "avrdude": "avrdude",
    "cc": "gcc",
    "clang": "clang",
    "gcc": "gcc",
    "openocd": "openocd",
    "qemu-hexagon": "qemu-user",
    "qemu-system-arm": "qemu-system-arm",
    "qemu-system-avr": "qemu-system-misc",
    "qemu-system-riscv32": "qemu-system-misc",
}
_BREW_PACKAGES = {
    "arm-none-eabi-gcc": "--cask gcc-arm-embedded",
    "avr-gcc": "osx-cross/avr/avr-gcc",
    "avrdude": "avrdude",
    "clang": "llvm",
    "openocd": "open-ocd",
    **dict.fromkeys(("qemu-system-arm", "qemu-system-avr", "qemu-system-riscv32"), "qemu"),
}
_WINDOWS_PRODUCTS = {
    "arm-none-eabi-gcc": "the Arm GNU Toolchain",
    "avr-gcc": "Microchip's AVR 8-bit Toolchain",
    "avrdude": "AVRDUDE",
    "clang": "LLVM",
    "openocd": "OpenOCD",
    **dict.fromkeys(("cc", "gcc"), "MinGW-w64"),
    **dict.fromkeys(("qemu-system-arm", "qemu-system-avr", "qemu-system-riscv32"), "QEMU for Windows"),
}
_PLAIN_ON_WINDOWS = re.compile(r"[\w+=:./\\-]+")
_PIP_PACKAGES = {"pyocd": "pyocd", "unicorn": "unicorn", "zig": "ziglang"}


def find(program: str) -> str | None:
    """The path of a program on PATH or in this Python environment, which need not be activated."""
    if program == "zig":
        package = importlib.util.find_spec("ziglang")
        return shutil.which("zig", path=Path(package.origin).parent) if package and package.origin else None
    path = shutil.which(program) or shutil.which(program, path=sysconfig.get_path("scripts"))
    return os.path.abspath(path) if path else None


def remedy(program: str) -> str:
    if program in _PIP_PACKAGES:
        return f"Install it with `pip install {_PIP_PACKAGES[program]}`."
    if sys.platform in ("win32", "darwin") and program == "qemu-hexagon":
        return "It exists only for Linux. Use a virtual machine or WSL, or choose another board."
    if sys.platform == "win32" and program in _WINDOWS_PRODUCTS:
        return f"Install {_WINDOWS_PRODUCTS[program]}, and add the folder of {program}.exe to PATH."
    if sys.platform == "darwin" and program in ("cc", "gcc"):
        return "Install it with `xcode-select --install`."
    if sys.platform == "darwin" and program in _BREW_PACKAGES:
        return f"Install it with `brew install {_BREW_PACKAGES[program]}`."
    if program in _APT_PACKAGES:
        return f"On Debian or Ubuntu, install it with `sudo apt install {_APT_PACKAGES[program]}`."
    return "Check the path." if os.path.dirname(program) else "Install it, or give its full path."


def command_line(words: Iterable[str]) -> str:
    """A command to paste into this system's shell. Windows' cmd knows only double quotes."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(word if _PLAIN_ON_WINDOWS.fullmatch(word) else _double_quoted(word) for word in words)


def _double_quoted(word: str) -> str:
    """Backslashes count double before a quote. A doubled quote keeps cmd, too, inside the quotation."""
    return '"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""') + '"'


def require(program: str, purpose: str) -> str:
    """The path of a program that is needed to `purpose`."""
    path = find(program)
    if path is None:
        raise BoardError(f"{program} is needed to {purpose}, and it is not installed. {remedy(program)}")
    return path


def run(
    command: list[str], folder: Path, seconds: int, environment: Mapping[str, str] = os.environ
) -> tuple[bool, str]:
    """Whether the command succeeded, and all that it printed, in English."""
    try:
        result = subprocess.run(
            command,
            cwd=folder,
            env={**environment, "LC_ALL": "C"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=seconds,
        )
    except subprocess.TimeoutExpired:
        raise BoardError(f"{command[0]} did not finish in {seconds} s, and was stopped.") from None
    except OSError as error:
        raise BoardError(f"Cannot run {command[0]}: {error.strerror}. Reinstall it.") from None
    return result.returncode == 0, result.stdout.decode(errors="replace")
