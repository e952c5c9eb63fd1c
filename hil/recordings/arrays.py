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
from hil.recordings.channels import by_name, check_order
from hil.recordings.options import is_rate
from hil.recordings.source import ArrayFrames, Capture, Columns, Frames, Intake, Warnings
from reference.signals import SignalError

_RATE_NAMES = ("fs", "rate", "samplerate", "samprate", "samplingrate", "srate", "sr")
_TIME_NAMES = ("t", "time")
_MOST_CHANNELS = 32  # a row that is longer may well be a trial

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


def read_npy(path: Path, name: str, columns: Columns, intake: Intake, warnings: Warnings) -> Capture:
    """A `.npy` file: one signal, or one trial a row."""
    with open(path, "rb") as file:
        try:
            version = np.lib.format.read_magic(file)
            read = np.lib.format.read_array_header_1_0 if version == (1, 0) else None
            shape, is_fortran, dtype = (read or np.lib.format.read_array_header_2_0)(file)
        except (ValueError, SyntaxError, TypeError, tokenize.TokenError) as error:
            raise SignalError(f"{name} has no whole .npy header. Save it again with numpy.save.") from error
        offset = file.tell()
    if dtype.names is None or dtype.hasobject:
        _check_array(name, shape, dtype)
    stored, promised = path.stat().st_size - offset, math.prod(shape) * dtype.itemsize
    if stored < promised:
        raise SignalError(f"{name} is truncated: it has {stored} of {promised} bytes. Save or copy it again.")
    if stored > promised:
        warnings.add(f"{name} has {stored - promised} bytes after its first array, which are left out.")
    described = f"NumPy, {dtype.name}"
    is_across = len(shape) == 2 and min(shape) > 1 and _holds_channels_in_rows(shape, columns, intake)
    if dtype.names or is_across or (is_fortran and len(shape) == 2 and min(shape) > 1):
        return read_array(np.load(path, mmap_mode="r"), name, columns, intake, warnings)
    is_complex = dtype.kind == "c"
    width = dtype.itemsize // (2 if is_complex else 1)
    encoding = Encoding("f" if is_complex else dtype.kind, width, is_complex, dtype.str[0])
    if len(shape) == 1 or _holds_channels(name, shape, columns, intake, warnings):
        frames = FileFrames(path, encoding, [(offset, promised)], math.prod(shape[1:]))
        return Capture(described, [frames], columns=columns)
    row_bytes = promised // shape[0]
    rows = LazyList(shape[0], lambda row: FileFrames(path, encoding, [(offset + row * row_bytes, row_bytes)]))
    return Capture(described, rows, has_trials=True, columns=columns)


def read_array(array: np.ndarray, name: str, columns: Columns, intake: Intake, warnings: Warnings) -> Capture:
    """An array in memory, as if it were in a `.npy` file."""
    if array.dtype.names:
        return _from_variables(
            {key: array[key] for key in array.dtype.names}, "NumPy", name, columns, intake, warnings
        )
    _check_array(name, array.shape, array.dtype)
    return _from_array(array, f"NumPy, {array.dtype.name}", name, None, columns, intake, warnings)


def read_npz(path: Path, name: str, columns: Columns, intake: Intake, warnings: Warnings) -> Capture:
    """One array of a `.npz` file."""
    try:
        with open(path, "rb") as file:
            variables = dict(np.lib.npyio.NpzFile(file))
    except (
        ValueError,
        SyntaxError,
        TypeError,
        RuntimeError,
        tokenize.TokenError,
        zipfile.BadZipFile,
    ) as error:
        raise SignalError(
            f"{name} is truncated or holds more than plain arrays. Save the samples with numpy.save."
        ) from error
    return _from_variables(variables, "NumPy", name, columns, intake, warnings)


def read_mat(path: Path, name: str, columns: Columns, intake: Intake, warnings: Warnings) -> Capture:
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
    return _from_variables(variables, "MATLAB", name, columns, intake, warnings)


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
    variables: Mapping[str, Any], maker: str, name: str, columns: Columns, intake: Intake, warnings: Warnings
) -> Capture:
    numeric = dict(_numeric(variables))
    arrays = {key: value for key, value in numeric.items() if value.size > 1}
    if not arrays:
        raise SignalError(f"{name} holds no numeric array. Save the samples as one vector.")
    chosen, columns = _choose(arrays, name, columns, intake, warnings)
    stated = (
        value.item() for key, value in numeric.items() if _plain(key) in _RATE_NAMES and value.size == 1
    )
    rate = next((float(value) for value in stated if is_rate(value)), None)
    array = arrays[chosen[0]]
    if len(chosen) > 1:
        if array.ndim > 1 or any(arrays[key].shape != array.shape for key in chosen):
            raise SignalError(f"{', '.join(chosen)} in {name} are not vectors of one length. Choose others.")
        array = np.column_stack([arrays[key] for key in chosen])
        columns = tuple(range(1, len(chosen) + 1))
    _check_array(name, array.shape, array.dtype)
    described = f"{maker}, {array.dtype.name} variable {', '.join(chosen)}"
    # MATLAB keeps a signal in a column.
    if len(chosen) > 1 or (
        maker == "MATLAB" and array.ndim == 2 and array.shape[1] <= min(_MOST_CHANNELS, len(array) - 1)
    ):
        return Capture(described, [ArrayFrames(array)], rate, columns=columns)
    return _from_array(array, described, name, rate, columns, intake, warnings)


def _choose(
    arrays: Mapping[str, np.ndarray], name: str, columns: Columns, intake: Intake, warnings: Warnings
) -> tuple[list[str], Columns]:
    """The variables to read, and what is left of --column for the channels of a matrix."""
    signals = [key for key in arrays if _plain(key) not in _TIME_NAMES] or list(arrays)
    named = [str(column) for column in columns if column in arrays]
    others = tuple(column for column in columns if column not in arrays)
    if all(str(column).isdecimal() for column in others):
        if len(named) == 1 or (named and not others):
            return named, others
        if len(signals) == 1:
            return signals, others
    if intake.fields and not columns:
        if found := by_name(intake.fields, [[key, _plain(key)] for key in arrays]):
            return [list(arrays)[at] for at in found], ()
        if all(arrays[key].ndim == 1 for key in signals):
            check_order(intake.fields, [[key] for key in signals], ", ".join(signals), name)
            warnings.note(f"{', '.join(intake.fields)} are the variables {', '.join(signals)} of {name}.")
            return signals, ()
    raise SignalError(f"{name} holds {', '.join(arrays)}. Name one of them with --column.")


def _from_array(
    array: np.ndarray,
    described: str,
    name: str,
    rate: float | None,
    columns: Columns,
    intake: Intake,
    warnings: Warnings,
) -> Capture:
    if array.ndim == 2 and _holds_channels_in_rows(array.shape, columns, intake):
        array = array.T
    if array.ndim == 1 or _holds_channels(name, array.shape, columns, intake, warnings):
        return Capture(described, [ArrayFrames(array)], rate, columns=columns)
    rows: LazyList[Frames] = LazyList(len(array), lambda row: ArrayFrames(array[row]))
    return Capture(described, rows, rate, has_trials=True, columns=columns)


def _check_array(name: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
    if dtype.kind not in "iufc":
        raise SignalError(f"{name} holds {dtype}, not plain numbers. Save a real or complex array.")
    if len(shape) not in (1, 2) or min(shape) < 1:
        raise SignalError(
            f"{name} has shape {shape}. Save samples in one dimension, or in two with a trial a row."
        )


def _holds_channels_in_rows(shape: tuple[int, ...], columns: Columns, intake: Intake) -> bool:
    """Whether several channels are wanted of an array that is a few rows of many samples."""
    return bool(intake.fields or len(columns) > 1) and shape[0] < shape[1] != len(intake.fields)


def _holds_channels(
    name: str, shape: tuple[int, ...], columns: Columns, intake: Intake, warnings: Warnings
) -> bool:
    """Whether the signal runs down the columns. Otherwise each row is a trial."""
    rows, width = shape
    if intake.fields or len(columns) > 1:
        return True
    if width > _MOST_CHANNELS or rows <= width:
        return False
    if columns:
        return True
    if width <= 2:
        warnings.add(f"{name} has shape {shape}, so it is read as {rows} samples, not as {rows} trials.")
        return True
    warnings.add(
        f"{name} has shape {shape}, so it is read as {rows} trials of only {width} samples. "
        f"If it holds {width} channels, choose one with --column."
    )
    return False
