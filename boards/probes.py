"""Which debug probe to flash through. A probe shares its USB serial number with its serial port."""

import re
from collections.abc import Sequence

from boards.description import Board
from boards.errors import BoardError, BoardUsageError
from boards.serial_ports import SerialPort, find_port, serial_ports

_DAPLINK, _SEGGER = "0d28:", "1366:"
# With ST-LINK, and Raspberry Pi's Debug Probe.
_PROBE_IDS = (_DAPLINK, _SEGGER, "0483:37", "2e8a:000c")
_NAMED_PROBE = re.compile(r"(?:^| )(?:-u|--uid|--probe|\w*serial)[ =]+[\"{]?(?:\w+:)?([^\s\"};]+)")


def probe_arguments(board: Board, tool: str, own: Sequence[str], port: str | None) -> list[str]:
    """What makes pyOCD or OpenOCD use the probe of `port`, or else the only one that can be `board`'s.

    It is empty where `own`, the description's arguments, name a probe, or where no port shows one.
    """
    named = _NAMED_PROBE.search(" ".join(own))
    probe = None if port is None else _probe_on(board, port)
    if named:
        if probe and named[1].lower() not in (probe.serial_number or "").lower():
            raise BoardUsageError(
                f"{board.name}'s [programmers] name the probe {named[1]}, which is not the one on {port}. "
                "Leave out one of the two."
            )
        return []
    probe = probe or _only_probe(board)
    if probe is None:
        return []
    # The number comes from a USB device, and OpenOCD reads it as Tcl.
    if not re.fullmatch(r"\w[\w.-]*", probe.serial_number or "", re.ASCII):
        if len(_probes(board)) == 1:
            return []
        raise BoardUsageError(
            f"The probe on {probe.device} has no usable serial number to tell it from the others. "
            "Unplug them."
        )
    serial = _as_spelled_by(tool, probe)
    return ["--uid", serial] if tool == "pyocd" else ["-c", f"adapter serial {serial}"]


def _is_probe(board: Board, port: SerialPort) -> bool:
    return port.usb_id in board.usb_ids or (port.usb_id or "").startswith(_PROBE_IDS)


def _probes(board: Board) -> list[SerialPort]:
    """The first port of each probe: a J-Link has two."""
    found: dict[str, SerialPort] = {}
    for port in serial_ports():
        if _is_probe(board, port):
            found.setdefault(port.serial_number or port.device, port)
    return list(found.values())


def _probe_on(board: Board, device: str) -> SerialPort | None:
    """None for a plain serial adapter, beside which a user's own board has a separate probe."""
    port = find_port(device)
    if port is None:
        raise BoardError(
            f"There is no USB port {device}. Plug the board in; `bittrue doctor` lists the ports."
        )
    if board.usb_ids and not port.may_be(board):
        raise BoardUsageError(f"{_is_not(board, port)} Check --board and --port.")
    return port if _is_probe(board, port) else None


def _only_probe(board: Board) -> SerialPort | None:
    probes = _probes(board)
    fitting = [port for port in probes if port.may_be(board) or not board.usb_ids]
    if len(fitting) > 1:
        devices = ", ".join(port.device for port in fitting)
        raise BoardUsageError(f"There is a probe on each of {devices}. Choose with --port.")
    if probes and not fitting:
        raise BoardError(f"No {board.name} is plugged in. {_is_not(board, probes[0])}")
    return next(iter(fitting), None)


def _is_not(board: Board, port: SerialPort) -> str:
    if port.usb_id in board.usb_ids:
        return (
            f"The board on {port.device} is another model with the same USB id: its serial number does not "
            f"start with {' or '.join(board.usb_serials)}. `bittrue generate --package` serves any board."
        )
    return f"The USB id of {port.device} ({port.usb_id or 'none'}) is not among {board.name}'s `usb_ids`."


def _as_spelled_by(tool: str, probe: SerialPort) -> str:
    serial, usb_id = probe.serial_number or "", probe.usb_id or ""
    if usb_id.startswith(_SEGGER):  # The tools take it as a number, and pyOCD compares that as text.
        return serial.lstrip("0") or serial
    if usb_id.startswith(_DAPLINK) and tool == "openocd":  # Windows lists it in capitals.
        return serial[:4] + serial[4:].lower()
    return serial
