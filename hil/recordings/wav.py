"""WAV and other sound files.

libsndfile decodes them. It refuses a file of many `data` chunks or stops at the first, and says nothing of a
truncated file, so the chunks are walked here too, and the samples of such a file are read directly.
"""

import io
import re
import struct
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np
import soundfile

from hil.recordings.binary import Encoding, FileFrames
from hil.recordings.source import Capture, Columns, Frames, Intake, Warnings
from reference.signals import SignalError

_BYTE_ORDERS: dict[bytes, Literal["little", "big"]] = {b"RIFF": "little", b"RF64": "little", b"RIFX": "big"}
_CHUNK_NAME = re.compile(rb"[A-Za-z0-9_][A-Za-z0-9_ -]{3}")
_UNKNOWN_SIZE = 0xFFFFFFFF
_FORMAT_BYTES, _LONGEST_FORMAT = 16, 1024
_UNCOMPRESSED = (1, 3, 0xFFFE)  # PCM, float and extensible
_COMPONENTS = {
    "PCM_U8": ("u", 1),
    "PCM_S8": ("i", 1),
    "PCM_16": ("i", 2),
    "PCM_24": ("i", 3),
    "PCM_32": ("i", 4),
    "FLOAT": ("f", 4),
    "DOUBLE": ("f", 8),
}


class _ForLibsndfile(io.BufferedReader):
    """soundfile takes a name that ends in .raw for a format, and prints a traceback for a bad seek."""

    name = ""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))

    def seek(self, offset: int, whence: int = 0, /) -> int:
        try:
            return super().seek(offset, whence)
        except (OSError, ValueError):
            return super().seek(0, io.SEEK_END)


class _SoundFrames(Frames):
    def __init__(self, path: Path, name: str, length: int, channels: int, encoding: Encoding | None) -> None:
        self._path, self._name, self.length, self.channels = path, name, length, channels
        if encoding:
            self.rails, self.counts = encoding.rails, encoding.counts

    def read(self, start: int, stop: int) -> np.ndarray:
        damaged = f"{self._name} is truncated or damaged before sample {stop}. End earlier with --stop."
        try:
            with _ForLibsndfile(self._path) as file:
                frames, _ = soundfile.read(file, start=start, stop=stop, always_2d=True)
        except (OSError, soundfile.SoundFileError) as error:
            raise SignalError(damaged) from error
        if len(frames) < stop - start:
            raise SignalError(damaged)
        return frames


def read_sound(path: Path, name: str, columns: Columns, intake: Intake, warnings: Warnings) -> Capture:
    """A sound file; two channels will be taken as I and Q."""
    with _ForLibsndfile(path) as file:
        byte_order = _BYTE_ORDERS.get(file.read(4))
        extents = _data_extents(file, byte_order, name, warnings) if byte_order else []
        try:
            header = _header(file, byte_order if extents else None)
        except soundfile.LibsndfileError as error:
            raise SignalError(
                f"{name} is truncated or is no sound file ({error.error_string.rstrip('.')}). "
                "If it holds raw samples, name their type with --format."
            ) from error
    encoding = _encoding(header.subtype, ">" if byte_order == "big" else "<")
    frames: Frames = _SoundFrames(path, name, header.frames, header.channels, encoding)
    if encoding and extents:
        stored = FileFrames(path, encoding, extents, header.channels)
        stored.warn_if_ragged(name, warnings)
        if len(extents) > 1 or stored.length != header.frames:
            frames = stored
    elif len(extents) > 1:
        raise SignalError(f"{name} has several chunks of {header.subtype_info} data. Convert it to PCM.")
    return Capture(f"{header.format}, {header.subtype_info}", [frames], header.samplerate, columns=columns)


def _header(file: BinaryIO, byte_order: Literal["little", "big"] | None) -> Any:
    """libsndfile's view of the file or, where other chunks confuse it, of the `fmt ` chunk alone."""
    file.seek(0)
    try:
        return soundfile.info(file)
    except soundfile.LibsndfileError:
        if byte_order is None:
            raise
    position = 12
    while (chunk := _chunk_at(file, position, byte_order)) is not None and chunk[0] != b"fmt ":
        position += 8 + chunk[1] + chunk[1] % 2
    file.seek(position)
    body = b"WAVE" + file.read(8 + min(chunk[1] if chunk else 0, _LONGEST_FORMAT)) + b"data" + bytes(4)
    magic = b"RIFX" if byte_order == "big" else b"RIFF"
    return soundfile.info(io.BytesIO(magic + len(body).to_bytes(4, byte_order) + body))


def _encoding(subtype: str, byte_order: str) -> Encoding | None:
    if subtype not in _COMPONENTS:
        return None
    kind, width = _COMPONENTS[subtype]
    full_scale = 1.0 if kind == "f" else 2.0 ** (8 * width - 1)
    return Encoding(kind, width, False, byte_order, full_scale if kind == "u" else 0.0, full_scale)


def _data_extents(
    file: BinaryIO, byte_order: Literal["little", "big"], name: str, warnings: Warnings
) -> list[tuple[int, int]]:
    """Offset and size of every `data` chunk."""
    end = file.seek(0, 2)
    extents: list[tuple[int, int]] = []
    position, long_size = 12, None
    while (chunk := _chunk_at(file, position, byte_order)) is not None:
        kind, size = chunk
        position += 8
        if kind == b"ds64":
            long_size = int.from_bytes(file.read(16)[8:], "little")
        elif kind == b"fmt " and size >= _FORMAT_BYTES:
            _check_format(file.read(_FORMAT_BYTES), byte_order, name, warnings)
        elif kind == b"data":
            if size == _UNKNOWN_SIZE and long_size is not None:
                size = long_size
            following = _chunk_at(file, position, byte_order) if size == 0 else None
            is_empty = position == end or (following is not None and position + following[1] <= end)
            if size == _UNKNOWN_SIZE or (size == 0 and not is_empty):
                warnings.add(f"The header of {name} was never finished, so it is read to the file's end.")
                size = end - position
            elif end - position - size >= 1 << 32:  # recorders let the 32-bit size wrap
                size += (end - position - size) >> 32 << 32
            extents.append((position, min(size, end - position)))
        if position + size > end:
            warnings.add(
                f"{name} is truncated: its last chunk has {end - position} of {size} bytes. "
                "The samples that are there are read."
            )
            return extents
        position += size
        # Chunks of odd size should be padded, but not every writer does it.
        if size % 2 and _chunk_at(file, position, byte_order) is None:
            position += 1
    file.seek(4)
    promised = int.from_bytes(file.read(4), byte_order)
    if end - position >= 8:
        warnings.add(
            f"The last {end - position} bytes of {name} lie outside every chunk and are left out. "
            "Its header may never have been finished."
        )
    elif len(extents) > 1 and end < promised < _UNKNOWN_SIZE:
        warnings.add(f"{name} is truncated: it has {end} of {promised + 8} bytes.")
    return extents


def _check_format(fields: bytes, byte_order: Literal["little", "big"], name: str, warnings: Warnings) -> None:
    """The rate and a frame's size are each stated twice, and libsndfile passes over a disagreement."""
    if len(fields) < _FORMAT_BYTES:
        return
    tag, channels, rate, bytes_a_second, frame, bits = struct.unpack(
        ("<" if byte_order == "little" else ">") + "HHIIHH", fields
    )
    if tag in _UNCOMPRESSED and (frame != channels * -(-bits // 8) or bytes_a_second != rate * frame):
        warnings.add(
            f"The header of {name} contradicts itself: {channels} x {bits} bits at {rate} a second, "
            f"in frames of {frame} bytes at {bytes_a_second} bytes a second. Check its rate and samples."
        )


def _chunk_at(
    file: BinaryIO, position: int, byte_order: Literal["little", "big"]
) -> tuple[bytes, int] | None:
    file.seek(position)
    header = file.read(8)
    if len(header) < 8 or not _CHUNK_NAME.fullmatch(header[:4]):
        return None
    return header[:4], int.from_bytes(header[4:], byte_order)
