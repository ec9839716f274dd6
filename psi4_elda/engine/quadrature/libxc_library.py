"""The LibXC that Psi4 has loaded: what it says of its functionals, and the way to call them.

Psi4 does not pass the first on, and its own calls hold the interpreter lock.
"""

from __future__ import annotations

import ctypes
import ctypes.util
import weakref
from enum import IntFlag
from functools import cache

from psi4 import core

from psi4_elda.engine.resources import native

_UNPOLARISED = 1


class Flags(IntFlag):
    """Bits of XC_FLAGS in LibXC's xc.h."""

    HAS_ENERGY = 1 << 0
    NEEDS_LAPLACIAN = 1 << 15


@cache
def _library() -> ctypes.CDLL | None:
    """Return the LibXC that Psi4 has loaded, or None if its functions cannot be reached."""
    # On Linux and macOS, a library's handle also finds the functions of those that it links.
    library = ctypes.CDLL(core.__file__)
    if not hasattr(library, "xc_func_init"):
        path = ctypes.util.find_library("xc")
        if path is None:
            return None
        library = ctypes.CDLL(path)
    pointer, integer = ctypes.c_void_p, ctypes.c_int
    library.xc_func_alloc.restype = pointer
    library.xc_func_get_info.restype = pointer
    library.xc_func_init.argtypes = [pointer, integer, integer]
    for name in ("xc_func_get_info", "xc_func_info_get_flags", "xc_func_end", "xc_func_free"):
        getattr(library, name).argtypes = [pointer]
    return library


def flags_of(name: str) -> Flags | None:
    """Return the flags of a functional such as XC_GGA_X_PBE, or None if LibXC cannot be asked."""
    library = _library()
    if library is None:
        return None
    number = library.xc_functional_get_number(name.encode())
    functional = library.xc_func_alloc()
    try:
        if library.xc_func_init(functional, number, _UNPOLARISED) != 0:
            return None
        bits = library.xc_func_info_get_flags(library.xc_func_get_info(functional))
        library.xc_func_end(functional)
    finally:
        library.xc_func_free(functional)
    return Flags(bits & (Flags.HAS_ENERGY | Flags.NEEDS_LAPLACIAN))


def _release(functionals: list[int]) -> None:
    library = _library()
    assert library is not None
    for functional in functionals:
        library.xc_func_end(functional)
        library.xc_func_free(functional)


def compiled_part(part: core.Functional) -> native.Struct | None:
    """Set up one part of a Psi4 functional as C's `libxc_part`. None if LibXC cannot be reached.

    It has LibXC's own parameters, so the caller must check that Psi4 has changed none.
    """
    library = _library()
    if library is None:
        return None
    family, components = ("gga", 4) if part.is_gga() else ("lda", 1)
    if part.is_meta():
        family, components = "mgga", 5
    number = library.xc_functional_get_number(part.name().encode())
    functionals: list[int] = []
    for spins in (1, 2):
        functional = library.xc_func_alloc()
        if library.xc_func_init(functional, number, spins) != 0:
            library.xc_func_free(functional)
            _release(functionals)
            return None
        functionals.append(functional)
    struct = native.Struct(
        "libxc_part",
        exc_vxc=ctypes.cast(getattr(library, f"xc_{family}_exc_vxc"), ctypes.c_void_p).value,
        unpolarised=functionals[0],
        polarised=functionals[1],
        components=components,
        share=native.doubles([part.alpha()]),
    )
    weakref.finalize(struct, _release, functionals)
    return struct
