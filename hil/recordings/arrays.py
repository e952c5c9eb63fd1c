"""NumPy and MATLAB arrays."""

import math
import tokenize
import warnings as python_warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from hil.recordings.binary import Encoding, FileFrames
from hil.recordings.options import is_rate
from hil.recordings.source import ArrayFrames, Capture, Frames, Warnings
from reference.signals import SignalError

_RATE_NAMES = ("fs", "rate", "samplerate", "samprate", "samplingrate", "srate", "sr")
_TIME_NAMES = ("t", "time")
_MOST_CHANNELS = 2

Item = TypeVar("Item")


class LazyList(Sequence[Item], Generic[Item]):
    """Items that are made when asked for, so that a file of many trials costs no more than one."""

    def __init__(self, count: int, make: Callable[[int], Item]) -> None:
        self._indices, self._make = range(count), make

    def __len__(self) -> int:
        return len(self._indices)

    def __iter__(self) -> Iterator[Item]:
        return map(self._make, self._indices)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self._make(each) for each in self._indices[index]]
        return self._make(self._indices[index])


def read_npy(path: Path, name: str, column: str | int | None, warnings: Warnings) -> Capture:
    """A `.npy` file: one signal, or one trial a row."""
    with open(path, "rb") as file:
        try:
            version = np.lib.format.read_magic(file)
            read = np.lib.format.read_array_header_1_0 if version == (1, 0) else None
            shape, is_fortran, dtype = (read or np.lib.format.read_array_header_2_0)(file)
        except (ValueError, SyntaxError, TypeError, tokenize.TokenError) as error:
            raise SignalError(f"{name} has no whole .npy header. Save it again with numpy.save.") from error
        offset = file.tell()
    _check_array(name, shape, dtype)
    stored, promised = path.stat().st_size - offset, math.prod(shape) * dtype.itemsize
    if stored < promised:
        raise SignalError(f"{name} is truncated: it has {stored} of {promised} bytes. Save or copy it again.")
    if stored > promised:
        warnings.add(f"{name} has {stored - promised} bytes after its first array, which are left out.")
    described = f"NumPy, {dtype.name}"
    if is_fortran and len(shape) == 2 and min(shape) > 1:
        return _from_array(np.load(path, mmap_mode="r"), described, name, None, column, warnings)
    is_complex = dtype.kind == "c"
    width = dtype.itemsize // (2 if is_complex else 1)
    encoding = Encoding("f" if is_complex else dtype.kind, width, is_complex, dtype.str[0])
    if len(shape) == 1 or _holds_channels(name, shape, warnings):
        frames = FileFrames(path, encoding, [(offset, promised)], math.prod(shape[1:]))
        return Capture(described, [frames], channel=column)
    row_bytes = promised // shape[0]
    rows = LazyList(shape[0], lambda row: FileFrames(path, encoding, [(offset + row * row_bytes, row_bytes)]))
    return Capture(described, rows, has_trials=True, channel=column)


def read_array(array: np.ndarray, name: str, column: str | int | None, warnings: Warnings) -> Capture:
    """An array in memory, as if it were in a `.npy` file."""
    _check_array(name, array.shape, array.dtype)
    return _from_array(array, f"NumPy, {array.dtype.name}", name, None, column, warnings)


def read_npz(path: Path, name: str, column: str | int | None, warnings: Warnings) -> Capture:
    """One array of a `.npz` file."""
    try:
        with open(path, "rb") as file:
            variables = dict(np.lib.npyio.NpzFile(file))
    except (ValueError, zipfile.BadZipFile) as error:
        raise SignalError(
            f"{name} is truncated or holds more than plain arrays. Save the samples with numpy.save."
        ) from error
    return _from_variables(variables, "NumPy", name, column, warnings)


def read_mat(path: Path, name: str, column: str | int | None, warnings: Warnings) -> Capture:
    """One variable of a MATLAB file up to version 7."""
    import scipy.io  # slow to import

    try:
        with open(path, "rb") as file, python_warnings.catch_warnings(action="ignore"):
            variables = scipy.io.loadmat(file, simplify_cells=True)
    except NotImplementedError as error:
        raise SignalError(
            f"{name} is a MATLAB 7.3 (HDF5) file, which is not read. Save it with save(..., '-v7')."
        ) from error
    except Exception as error:  # scipy raises a dozen types for a damaged file
        raise SignalError(
            f"{name} is truncated or is no binary MATLAB file ({error}). Save it with save(..., '-v7')."
        ) from error
    return _from_variables(variables, "MATLAB", name, column, warnings)


def _numeric(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """Numeric variables, with the fields of a struct as `struct.field`."""
    for key, value in variables.items():
        if isinstance(value, dict):
            yield from _numeric(value, f"{prefix}{key}.")
        elif (
            isinstance(value, np.ndarray | np.number | float | int)
            and np.asarray(value).dtype.kind in "iufc"
            and not key.startswith("__")
        ):
            yield prefix + key, np.squeeze(value)


def _plain(key: str) -> str:
    return key.rpartition(".")[2].lower().replace("_", "")


def _from_variables(
    variables: Mapping[str, Any], maker: str, name: str, column: str | int | None, warnings: Warnings
) -> Capture:
    numeric = dict(_numeric(variables))
    arrays = {key: value for key, value in numeric.items() if value.size > 1}
    if not arrays:
        raise SignalError(f"{name} holds no numeric array. Save the samples as one vector.")
    signals = [key for key in arrays if _plain(key) not in _TIME_NAMES] or list(arrays)
    if column in arrays:
        chosen, column = str(column), None
    elif len(signals) == 1 and (column is None or str(column).isdecimal()):
        chosen = signals[0]
    else:
        raise SignalError(f"{name} holds {', '.join(arrays)}. Name one of them with --column.")
    stated = (
        value.item() for key, value in numeric.items() if _plain(key) in _RATE_NAMES and value.size == 1
    )
    rate = next((float(value) for value in stated if is_rate(value)), None)
    array = arrays[chosen]
    _check_array(name, array.shape, array.dtype)
    return _from_array(array, f"{maker}, {array.dtype.name} variable {chosen}", name, rate, column, warnings)


def _from_array(
    array: np.ndarray,
    described: str,
    name: str,
    rate: float | None,
    column: str | int | None,
    warnings: Warnings,
) -> Capture:
    if array.ndim == 1 or _holds_channels(name, array.shape, warnings):
        return Capture(described, [ArrayFrames(array)], rate, channel=column)
    rows: LazyList[Frames] = LazyList(len(array), lambda row: ArrayFrames(array[row]))
    return Capture(described, rows, rate, has_trials=True, channel=column)


def _check_array(name: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
    if dtype.kind not in "iufc":
        raise SignalError(f"{name} holds {dtype}, not plain numbers. Save a real or complex array.")
    if len(shape) not in (1, 2) or min(shape) < 1:
        raise SignalError(
            f"{name} has shape {shape}. Save samples in one dimension, or in two with a trial a row."
        )


def _holds_channels(name: str, shape: tuple[int, ...], warnings: Warnings) -> bool:
    """Rows of one or two samples are no trials: the signal runs down the columns."""
    rows, columns = shape
    if columns > _MOST_CHANNELS or rows <= columns:
        return False
    warnings.add(f"{name} has shape {shape}, so it is read as {rows} samples, not as {rows} trials.")
    return True
