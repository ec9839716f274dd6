"""Calls into the engine's C loops, in kernel/. They hold no interpreter lock."""

from __future__ import annotations

import ctypes
from collections.abc import Mapping, Sequence
from functools import cache
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.linalg import cython_blas

from psi4_elda.arrays import Array
from psi4_elda.engine.resources import signatures
from psi4_elda.engine.resources.signatures import Signature
from psi4_elda.errors import InstallationError, ResourceError
from psi4_elda.xc import kernel

# These must equal elda_passes_version() and `enum status` in the C files.
_VERSION = 6
_OUT_OF_MEMORY = 1
_DTYPES = {f"{name}[]": np.dtype(name) for name in ("float64", "int64", "int32", "uint8")}


class Struct:
    """A C struct of this `kind`, whose fields are all 64-bit integers or addresses.

    The fields are given by name, and checked against `signatures.STRUCTS`. Arrays and other structs
    stand for their addresses and are kept alive, and None is a null pointer.
    """

    def __init__(self, kind: str, /, **fields: Any) -> None:
        self.kind = kind
        self.fields = SimpleNamespace(**fields)
        self.words = integers(_checked_words(kind, signatures.STRUCTS[kind], fields))
        self.address: int = self.words.ctypes.data

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "fields"), name)


class StructArray:
    """Structs of one `kind`, side by side."""

    def __init__(self, kind: str, structs: Sequence[Struct]) -> None:
        if any(struct.kind != kind for struct in structs):
            raise TypeError(f"An array of C's {kind} cannot hold another struct.")
        self.kind = kind
        self.shape = (len(structs),)
        self._kept = structs
        self._words = integers([struct.words for struct in structs])
        self.address: int = self._words.ctypes.data


def _word(value: Any, wanted: str) -> int | None:
    """Return what C is given for a value, or None if that is not of the `wanted` type."""
    if value is None:
        return 0 if wanted.endswith("?") else None
    wanted = wanted.removesuffix("?")
    if isinstance(value, np.ndarray):
        is_right = wanted in _DTYPES and value.dtype == _DTYPES[wanted]
        is_laid_out = value.flags.c_contiguous and value.flags.aligned
        return value.ctypes.data if is_right and is_laid_out else None
    if isinstance(value, Struct | StructArray):
        return value.address if value.kind == wanted else None
    is_whole = isinstance(value, int | np.integer)
    return int(value) if is_whole and wanted in ("int", "address") else None


def _described(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of {value.dtype} with strides {value.strides}"
    return value.kind if isinstance(value, Struct | StructArray) else repr(value)


def _has_shape(array: Any, shape: tuple[int | None, ...]) -> bool:
    if array.shape == shape:
        return True
    lengths = zip(array.shape, shape, strict=False)
    return len(array.shape) == len(shape) and all(
        wanted is signatures.ANY or length == wanted for length, wanted in lengths
    )


def _checked_words(owner: str, signature: Signature, values: Mapping[str, Any]) -> list[int]:
    """Return the values as C takes them. Raises TypeError or ValueError if it would misread one."""
    if values.keys() != signature.types.keys():
        raise TypeError(f"C's {owner} takes {list(signature.types)}, not {list(values)}.")
    words = []
    for name, wanted in signature.types.items():
        word = _word(values[name], wanted)
        if word is None:
            raise TypeError(
                f"C's {owner} takes {wanted} as {name}, not {_described(values[name])}."
            )
        words.append(word)
    given = SimpleNamespace(**values)
    for name, shape in signature.shapes(given).items():
        array = attrgetter(name)(given)
        if array is not None and not _has_shape(array, shape):
            raise ValueError(f"C's {owner} takes {name} with shape {shape}, not {array.shape}.")
    return words


def integers(values: Any) -> np.ndarray:
    """Return an array of int64_t. Raises TypeError where that would round a number."""
    array = np.asarray(values)
    casting: Any = "safe" if array.size else "unsafe"  # NumPy takes an empty list for floats
    return array.astype(np.int64, order="C", casting=casting, copy=False)


def doubles(values: Any) -> Array:
    """Return an array of double. Raises TypeError where that would drop a part of a number."""
    return np.asarray(values).astype(float, order="C", casting="safe", copy=False)


@cache
def _library() -> ctypes.CDLL:
    """Load the kernel, and check that it is this release's."""
    library = kernel.library()
    if not hasattr(library, "elda_passes_version") or library.elda_passes_version() != _VERSION:
        raise InstallationError(
            f"{library._name} is from another release. Build it again with `pip install .`."
        )
    return library


def call(name: str, *arguments: Any) -> None:
    """Call one of the C loops. Its arguments are checked and passed as a `Struct`'s fields."""
    signature = signatures.FUNCTIONS[name]
    words = _checked_words(name, signature, dict(zip(signature.types, arguments, strict=True)))
    if getattr(_library(), name)(*map(ctypes.c_int64, words)) == _OUT_OF_MEMORY:
        raise ResourceError("The machine has run out of memory. Lower Psi4's `memory` setting.")


def _blas_address(name: str) -> int:
    """Return the address of a routine of the BLAS that SciPy ships."""
    capsule = cython_blas.__pyx_capi__[name]
    name_type = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_type = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    get_name = name_type(("PyCapsule_GetName", ctypes.pythonapi))
    get_pointer = pointer_type(("PyCapsule_GetPointer", ctypes.pythonapi))
    return get_pointer(capsule, get_name(capsule))


@cache
def precision(is_single: bool) -> Struct:
    """Return C's `precision`: the matrix products in single or in double precision."""
    prefix, kind = ("s", np.float32) if is_single else ("d", np.float64)
    zero, one, minus_one = np.array([[0], [1], [-1]], kind).view(np.uint8)  # C takes their bytes
    return Struct(
        "precision",
        gemm=_blas_address(f"{prefix}gemm"),
        syrk=_blas_address(f"{prefix}syrk"),
        size=np.dtype(kind).itemsize,
        zero=zero,
        one=one,
        minus_one=minus_one,
    )


@cache
def _triangular_product() -> Any:
    return ctypes.CFUNCTYPE(None, *11 * [ctypes.c_void_p])(_blas_address("dtrmm"))


def times_triangle(rows: Array, lower: Array, is_transposed: bool) -> None:
    """Replace `rows` by rows @ lower, or by rows @ lower.T, in half the work of a full product.

    SciPy's own wrapper of this routine would hold the interpreter lock.
    """
    arrays = {"rows": rows, "lower": lower}
    rows_address, lower_address = _checked_words("dtrmm", signatures.TIMES_TRIANGLE, arrays)
    height, width = (ctypes.byref(ctypes.c_int(size)) for size in rows.shape)
    one = ctypes.byref(ctypes.c_double(1))
    # BLAS sees the transposes of both arrays.
    side, triangle, operation, diagonal = b"L", b"U", b"T" if is_transposed else b"N", b"N"
    flags = side, triangle, operation, diagonal
    _triangular_product()(*flags, width, height, one, lower_address, width, rows_address, width)
