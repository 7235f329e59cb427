"""Finds a plant's matrices in a MATLAB or NumPy file, without ever unpickling."""

import os
import warnings
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np
import scipy.io
import scipy.sparse as sp

from .. import ModelError, ModelWarning

# Each argument of Plant, with the other names that files give it.
_NAMES = {
    "A": (), "B": ("B2", "Bu"), "C": ("C2", "Cy"), "B1": ("Bw",), "C1": ("Cz",),
    "D11": ("Dzw",), "D12": ("Dzu",), "D21": ("Dyw",), "D22": ("Dyu", "D"), "dt": ("Ts",),
}  # fmt: skip
_MOST_ENTRIES = 10**8  # of a sparse matrix made dense; far beyond any plant that can be solved
_SAVE_AGAIN = "Save it again with save('plant.mat', '-v7')."


def read_plant(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Keyword arguments for Plant."""
    with open(os.fspath(path), "rb") as file:
        try:
            return _arguments(_variables(file))
        except ModelError as error:
            raise ModelError(f"{os.fspath(path)}: {error}") from None
        except Exception as error:  # the readers raise a dozen kinds on damaged data
            raise ModelError(
                f"{os.fspath(path)}: this is no .mat or .npz file, or it is damaged ({error})."
            ) from error


def _variables(file: BinaryIO) -> Mapping[str, Any]:
    """The first bytes give the format, whatever the file is called."""
    head = file.read(128)
    file.seek(0)
    if head.startswith(b"PK"):
        return np.load(file, allow_pickle=False)
    if head.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise ModelError(f"MATLAB v7.3 (HDF5) files cannot be read. {_SAVE_AGAIN}")
    if head.startswith(b"# Created by Octave"):
        raise ModelError(f"Octave's text format cannot be read. {_SAVE_AGAIN}")
    if head.startswith(b"\x93NUMPY"):
        raise ModelError("a .npy file holds one array. Use numpy.savez(path, A=A, B=B, C=C).")
    with warnings.catch_warnings(action="ignore"):  # about variables that we may never read
        variables = scipy.io.loadmat(file)
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    structs = {
        name: {field: value[field].item() for field in value.dtype.names}
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1
    }
    plants = [name for name, fields in structs.items() if _spellings("A", fields)]
    if _spellings("A", variables) or not plants:
        return variables
    if len(plants) > 1:
        raise ModelError(f"it holds several plants ({', '.join(plants)}). Save one in a file.")
    return structs[plants[0]]


def _spellings(argument: str, variables: Mapping[str, Any]) -> list[str]:
    """The variables that could be this argument. Lower case counts only in a file without an A."""
    if argument in variables:
        return [argument]
    fold = str if "A" in variables and argument != "dt" else str.lower
    names = {fold(name) for name in (argument, *_NAMES[argument])}
    return [name for name in variables if fold(name.replace("_", "")) in names]


def _arguments(variables: Mapping[str, Any]) -> dict[str, Any]:
    found, unused = {}, list(variables)
    for argument in _NAMES:
        names = _spellings(argument, variables)
        if len(names) > 1:
            raise ModelError(f"both {names[0]} and {names[1]} could be {argument}. Keep only one.")
        if names:
            found[argument] = _value(names[0], variables)
            unused.remove(names[0])
        elif argument in ("A", "B"):
            raise ModelError(
                f"it has no matrix {argument}; its variables are: {', '.join(variables) or 'none'}."
                " MATLAB's ss objects cannot be read, so save the matrices that ssdata returns."
            )
    if "dt" in found:
        found["dt"] = _sample_time(found["dt"])
    suspects = [name for name in unused if name[:1] in ("B", "C", "D") and len(name) <= 4]
    if suspects:
        warnings.warn(
            f"The plant is read from {', '.join(n for n in variables if n not in unused)}. "
            f"It leaves out {', '.join(suspects)}; rename any of these that belongs to it.",
            ModelWarning,
            stacklevel=4,
        )
    return found


def _value(name: str, variables: Mapping[str, Any]) -> Any:
    try:
        value = variables[name]
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        raise ModelError(
            f"{name} is a pickled Python object, which is never loaded, since that can run code. "
            "Save a plain array instead (for a sparse matrix, its .toarray()), or leave it out."
        ) from None
    if sp.issparse(value):
        if value.shape[0] * value.shape[1] > _MOST_ENTRIES:
            raise ModelError(f"{name} has shape {value.shape}, which is too large for a plant.")
        value = sp.csc_array(value)
        value.check_format()  # indices from a damaged file would be written out of bounds
    elif value.dtype.kind not in "biufc":
        raise ModelError(f"{name} must be a numeric matrix, not text, a cell array or a struct.")
    return value


def _sample_time(value: Any) -> Any:
    if value.size > 1:
        raise ModelError(f"the sample time must be one number, but has shape {value.shape}.")
    dt = value.item() if value.size else None
    return True if dt == -1 else dt  # MATLAB's mark for an unspecified sample time
