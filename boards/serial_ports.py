"""The serial ports of this computer, and which boards they may belong to."""

import os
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


def serial_ports() -> list[SerialPort]:
    """Lists them without opening any, which would reset some boards."""
    from serial.tools.list_ports import comports

    return [
        SerialPort(
            port.device,
            "" if port.description == "n/a" else port.description,
            None if port.vid is None else f"{port.vid:04x}:{port.pid:04x}",
            _problem(port.device),
        )
        for port in sorted(comports())
    ]


def ports_of(board: Board) -> list[str]:
    """The serial ports whose USB id is this board's."""
    return [port.device for port in serial_ports() if port.usb_id in board.usb_ids]


def boot_seconds(board: Board, port: str) -> int:
    """How long to keep quiet after opening `port`, for `board` or for the one that its USB id suggests."""
    usb_ids = {each.usb_id for each in serial_ports() if each.device in (port, os.path.realpath(port))}
    suggested = [other for other in map(load, names()) if usb_ids.intersection(other.usb_ids)]
    return max(each.boot_seconds for each in [board, *suggested])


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
