"""The serial ports of this computer, and which boards they may belong to."""

import os
import re
from dataclasses import dataclass

from boards.description import Board, load, names
from boards.errors import BoardError


@dataclass(frozen=True)
class SerialPort:
    device: str
    description: str
    usb_id: str | None
    problem: str | None
    """Why it cannot be opened, with the remedy."""
    serial_number: str | None = None

    def may_be(self, board: Board) -> bool:
        """Whether its USB id, and its serial number where that tells models apart, are this board's."""
        if board.usb_serials and self.serial_number:
            return self.usb_id in board.usb_ids and self.serial_number.upper().startswith(board.usb_serials)
        return self.usb_id in board.usb_ids


def serial_ports() -> list[SerialPort]:
    """Lists them without opening any, which would reset some boards."""
    from serial.tools.list_ports import comports

    return [
        SerialPort(
            port.device,
            "" if port.description == "n/a" else port.description,
            None if port.vid is None else f"{port.vid:04x}:{port.pid:04x}",
            _problem(port.device),
            port.serial_number,
        )
        for port in sorted(comports())
    ]


def ports_of(board: Board) -> list[str]:
    """The serial ports whose USB id is this board's."""
    return [port.device for port in serial_ports() if port.may_be(board)]


def find_port(device: str) -> SerialPort | None:
    """The listed port that `device` names, perhaps through a link or in another spelling."""

    def plain(name: str) -> str:
        name = name.removeprefix("\\\\.\\")
        if re.fullmatch(r"COM\d+", name.upper()):
            return name.upper()
        return os.path.realpath(name).replace("/dev/tty.", "/dev/cu.")  # macOS has both for each port.

    return next((port for port in serial_ports() if plain(port.device) == plain(device)), None)


def boards_on(device: str) -> list[Board]:
    """The shipped boards that the port's USB id suggests."""
    port = None if "://" in device else find_port(device)  # A URL has no USB id.
    return [board for board in map(load, names()) if port.may_be(board)] if port else []


def boot_seconds(board: Board, port: str) -> int:
    """How long to keep quiet after opening `port`, for `board` or for the one that its USB id suggests."""
    return max(each.boot_seconds for each in [board, *boards_on(port)])


def check_access(device: str) -> None:
    if problem := _problem(device):
        raise BoardError(problem)


def _problem(device: str) -> str | None:
    if os.name != "posix":  # COM ports are not files.
        return None
    if not os.path.exists(device):
        return f"There is no port {device}. Plug the board in; `bittrue doctor` lists the ports."
    if os.access(device, os.R_OK | os.W_OK):
        return None
    return f"You have no permission to open {device}. {_permission_remedy(device)}"


def _permission_remedy(device: str) -> str:
    import grp  # Windows has none.

    group = os.stat(device).st_gid
    names = [entry.gr_name for entry in grp.getgrall() if entry.gr_gid == group]
    if group == 0 or not names:
        return f"Run `sudo chown $USER {device}`, which lasts until it is unplugged."
    return f"Run `sudo usermod -aG {names[0]} $USER` and log in again."
