"""The boundary to the C loops refuses what C would misread."""

import re

import numpy as np
import pytest
from molecules import ROOT

from psi4_elda.engine.basis.collocation import Collocation
from psi4_elda.engine.resources import native, signatures
from psi4_elda.xc import kernel

FILES = sorted((ROOT / "psi4_elda/kernel").glob("*.[ch]"))
SOURCE = re.sub(r"/\*.*?\*/", "", "".join(path.read_text() for path in FILES), flags=re.DOTALL)
# What Python passes for a pointer to each of C's types, but for the structs that it lays out.
POINTERS = {
    "double": "float64[]",
    "int64_t": "int64[]",
    "int32_t": "int32[]",
    "monomial": "int64[]",
    "batch": "float64[]",
    "void": "uint8[]",
    "gemm_function": "address",
    "syrk_function": "address",
    "python_function": "address",
}
# Declarations that Python lays out as if they were written otherwise.
RESPELT = {
    "double *const *stored": "int64_t *stored",
    "void (*exc_vxc)(void)": "python_function *exc_vxc",
    "const void *by_spins[2]": "python_function *unpolarised, *polarised",
}


def declared(declarations):
    """Yield the name and type of each variable, in the notation of `signatures`."""
    for declaration in filter(None, map(str.strip, declarations)):
        declaration = RESPELT.get(declaration, declaration)
        kind, names = re.sub(r"\b(const|restrict)\b", "", declaration).split(maxsplit=1)
        for name in names.split(","):
            plain = {"int64_t": "int"}.get(kind, f"no word: {kind}")
            yield name.strip("* \n"), POINTERS.get(kind, kind) if "*" in name else plain


def listed(signature):
    return [(name, kind.removesuffix("?")) for name, kind in signature.types.items()]


def test_the_signatures_are_those_of_the_c_files():
    structs = {name: body for body, name in re.findall(r"struct \{([^}]*)\} (\w+);", SOURCE)}
    for name, signature in signatures.STRUCTS.items():
        assert listed(signature) == list(declared(structs[name].split(";"))), name
    functions = dict(re.findall(r"\bint (elda_\w+)\(([^)]*)\) \{", SOURCE))
    assert set(functions) - set(signatures.FUNCTIONS) == {"elda_func_init", "elda_passes_version"}
    for name, signature in signatures.FUNCTIONS.items():
        assert listed(signature) == list(declared(functions[name].split(","))), name
    for name in ("SLAB", "LANES"):
        assert f"#define {name} {getattr(signatures, name)}\n" in SOURCE


def basis_values(**changes):
    arguments = {
        "set": Collocation.constant().struct,
        "derivatives": 1,
        "n": 5,
        "points": np.zeros((3, 5)),
        "values": np.zeros((1, 1, 5)),
    } | changes
    native.call("elda_basis_values", *arguments.values())
    return arguments["values"]


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("points", np.zeros((3, 5), np.float32), TypeError),
        ("points", np.zeros((3, 5), int), TypeError),
        ("points", np.zeros((3, 5), ">f8"), TypeError),
        ("points", np.zeros((5, 3)).T, TypeError),
        ("points", None, TypeError),
        ("points", 8, TypeError),
        ("derivatives", 0.9, TypeError),
        ("n", np.array([5]), TypeError),
        ("set", native.precision(False), TypeError),
        ("points", np.zeros((5, 3)), ValueError),
        ("values", np.zeros((1, 1, 4)), ValueError),
        ("values", np.zeros(5), ValueError),
    ],
)
def test_a_wrong_argument_is_named(name, value, error):
    assert basis_values() == pytest.approx(1)
    with pytest.raises(error, match=rf"elda_basis_values takes .*\b{name}\b"):
        basis_values(**{name: value})


def test_a_struct_is_checked_as_a_call_is():
    fields = vars(Collocation.constant().struct.fields)
    with pytest.raises(TypeError, match="as exponents"):
        native.Struct("basis", **fields | {"exponents": np.zeros(1, np.float32)})
    with pytest.raises(ValueError, match="centres with shape"):
        native.Struct("basis", **fields | {"centres": np.zeros((2, 3))})
    with pytest.raises(TypeError, match="misspelt"):
        native.Struct("basis", **fields, misspelt=1)
    with pytest.raises(TypeError, match="another struct"):
        native.StructArray("piece", [native.precision(True)])


def test_conversions_lose_nothing():
    with pytest.raises(TypeError):
        native.integers([0.9])
    with pytest.raises(TypeError):
        native.doubles([1j])


def test_blas_and_the_functional_are_checked_too():
    with pytest.raises(TypeError, match="as rows"):
        native.times_triangle(np.ones((2, 3), np.float32), np.eye(3), is_transposed=False)
    with pytest.raises(ValueError, match="rows with shape"):
        native.times_triangle(np.ones((2, 3)), np.eye(2), is_transposed=False)
    with pytest.raises(ValueError, match="one column or two"):
        kernel.lda("cofe", np.ones((4, 3)), do_fxc=False)
    with pytest.raises(ValueError, match="two rows"):
        kernel.cofe_gas(np.ones((4, 3)), np.ones((4, 3)))
