"""Analytic gradients against differences of energies, and against Psi4's own."""

import numpy as np
import psi4
import pytest
from molecules import C1, SMALL_GRID, TIGHT, WATER, distorted, geometry
from peers import SLATER_PW92

FINE = {"dft_radial_points": 99, "dft_spherical_points": 434}
# So distorted that no two orbitals lie close.
AMMONIA = np.array([[0, 0.03, 0.2], [1.6, 0.1, -0.5], [-0.3, 1.8, -0.62], [-1.45, -1.6, -0.45]])
SINGLET, DOUBLE = "singlet homo -> lumo", "singlet homo^2 -> lumo^2"
STEP = 1e-3  # bohr
# In formaldehyde this slopes steeply along its frozen rotation, where homo -> lumo hardly does. So
# it tests the orbitals' response, that of a hybrid's own ground state too.
PI_SINGLET = "singlet homo-1 -> lumo"
KINDS = [
    ("0 1", "ground"),
    ("0 1", "triplet homo -> lumo"),
    ("0 1", SINGLET),
    ("0 1", DOUBLE),
    ("0 1", "singlet homo^2 -> lumo, lumo+1"),
    ("0 1", "singlet homo-1, homo -> lumo^2"),
    ("1 2", "doublet homo-1 -> homo"),
    ("0 3", "singlet"),
]
CASES = [(*kind, "cofe", "df") for kind in KINDS] + [
    ("0 1", SINGLET, "cofe", "pk"),
    ("0 1", SINGLET, "pbe", "df"),
    ("0 1", "triplet homo -> lumo", "tpss", "df"),
    ("1 2", "doublet homo-1 -> homo", "pbe0", "df"),
    ("0 1", SINGLET, "cam-b3lyp", "df"),
    ("0 1", "singlet homo-3^2 -> lumo^2", "gx24", "df"),
    ("0 1", SINGLET, "gx24", "pk"),
]


def placed(header, symbols, places):
    atoms = (f"{s} {x} {y} {z}" for s, (x, y, z) in zip(symbols, places, strict=True))
    return psi4.geometry("\n".join([header, *atoms, "units bohr", "no_com", "no_reorient"]))


def symbols_and_places(text):
    molecule = psi4.geometry(text)
    return [molecule.symbol(k) for k in range(molecule.natom())], np.array(molecule.geometry().np)


def compare_slopes(gradient, header, symbols, places, count, **keywords):
    """Against central differences of the energy, along so many random directions."""
    for direction in np.random.default_rng(3).normal(size=(count, *places.shape)):
        unit = direction / np.linalg.norm(direction)
        up, down = (
            psi4.energy("elda", molecule=placed(header, symbols, places + step * unit), **keywords)
            for step in (STEP, -STEP)
        )
        assert np.vdot(gradient, unit) == pytest.approx((up - down) / (2 * STEP), abs=5e-6)


def check_random_directions(header, symbols, places, count, printed, **keywords):
    """Check that the gradient is analytic and right, and return it."""
    molecule = placed(header, symbols, places)
    gradient = np.array(psi4.gradient("elda", molecule=molecule, **keywords).np)
    assert "The gradient is analytic" in printed()
    compare_slopes(gradient, header, symbols, places, count, **keywords)
    return gradient


@pytest.mark.parametrize(("header", "state", "xc", "scf_type"), CASES)
def test_without_symmetry_along_a_random_direction(header, state, xc, scf_type, printed):
    psi4.set_options({"basis": "sto-3g", "scf_type": scf_type} | SMALL_GRID | TIGHT)
    check_random_directions(header, "NHHH", AMMONIA, 1, printed, state=state, xc=xc)


def test_a_hybrids_double_with_exact_integrals(printed):
    psi4.set_options({"basis": "sto-3g", "scf_type": "pk"} | SMALL_GRID | TIGHT)
    symbols, places = symbols_and_places(distorted(geometry("formaldehyde")))
    check_random_directions("0 1", symbols, places, 1, printed, state=DOUBLE, xc="pbe0")


@pytest.mark.parametrize(
    ("basis", "state", "xc"),
    [
        ("cc-pvdz", PI_SINGLET, "cofe"),
        ("6-31g*", PI_SINGLET, "pbe0"),
        ("6-31g*", DOUBLE, "pbe0"),
        ("6-31g*", DOUBLE, "gx24"),
    ],
)
def test_a_polarised_basis_at_a_random_geometry(basis, state, xc, printed):
    psi4.set_options({"basis": basis} | SMALL_GRID | TIGHT)
    symbols, places = symbols_and_places(distorted(geometry("formaldehyde")))
    check_random_directions("0 1", symbols, places, 3, printed, state=state, xc=xc)


@pytest.mark.parametrize(
    ("grid", "state"),
    [({}, "triplet homo -> lumo"), (SMALL_GRID, SINGLET)],
    ids=["default", "small"],
)
def test_a_meta_gga_follows_the_grids_weights(grid, state, printed):
    psi4.set_options({"basis": "6-31g"} | grid | TIGHT)
    symbols, places = symbols_and_places(distorted(WATER))
    gradient = check_random_directions("0 1", symbols, places, 1, printed, state=state, xc="m06-l")
    assert np.abs(gradient.sum(axis=0)).max() < 1e-7


@pytest.mark.parametrize(
    "grid",
    [
        {"dft_nuclear_scheme": "naive"},
        {"dft_nuclear_scheme": "becke"},
        {"dft_nuclear_scheme": "stratmann"},
        {"dft_radial_scheme": "mura", "dft_pruning_scheme": "p_slater"},
    ],
    ids=lambda grid: "-".join(grid.values()),
)
def test_other_kinds_of_grid(grid, printed):
    psi4.set_options({"basis": "sto-3g"} | SMALL_GRID | grid | TIGHT)
    check_random_directions("0 1", "NHHH", AMMONIA, 1, printed, state="ground")


def test_a_grid_that_is_folded_by_symmetry_gives_the_same_gradient():
    psi4.set_options({"basis": "6-31g"} | SMALL_GRID | TIGHT)
    folded, whole = (
        np.array(psi4.gradient("elda", molecule=psi4.geometry(text), state=SINGLET, xc="pbe").np)
        for text in (WATER + "\nno_reorient", WATER + "\nno_reorient" + C1)
    )
    assert folded == pytest.approx(whole, abs=1e-7)


@pytest.mark.parametrize(
    ("state", "expected"),
    [
        ("triplet homo -> lumo", 0.159),
        (SINGLET, 0.156),
        ("singlet homo-1 -> lumo", -0.027),
        (DOUBLE, 0.332),
    ],
)
def test_the_orbitals_response_is_counted(state, expected):
    """Without it the last two would be +0.087 and 0.320."""
    molecule = psi4.geometry(WATER + "\nno_reorient")
    gradient = psi4.gradient("elda/6-31g", molecule=molecule, state=state).np
    assert gradient[0] == pytest.approx([0, 0, expected], abs=6e-4)


@pytest.mark.parametrize(
    ("xc", "functional", "scf_type"),
    [("pw92", SLATER_PW92, "df"), ("pbe0", "pbe0", "df"), ("b3lyp-d2", "b3lyp-d2", "pk")],
)
def test_a_closed_shell_against_psi4(xc, functional, scf_type):
    psi4.set_options({"basis": "cc-pvdz", "scf_type": scf_type} | FINE)
    molecule = placed("0 1", "NHHH", AMMONIA)
    expected = psi4.gradient("scf", molecule=molecule, dft_functional=functional).np.copy()
    assert psi4.gradient("elda", molecule=molecule, xc=xc).np == pytest.approx(expected, abs=5e-6)


def test_a_state_of_two_equal_pairs(printed):
    psi4.set_options({"basis": "sto-3g"} | TIGHT)
    bond = "N 0 0 0\nN 0 0 {}\nunits bohr".format
    up, down = (
        psi4.energy("elda", molecule=psi4.geometry(bond(r)), state="3Sigmau+")
        for r in (2.105, 2.095)
    )
    gradient = psi4.gradient("elda", molecule=psi4.geometry(bond(2.1)), state="3Sigmau+").np
    assert "The gradient is analytic" in printed()
    assert gradient[1, 2] == pytest.approx((up - down) / 0.01, abs=2e-4)


def test_infrared_intensities_are_the_dipoles_slope():
    psi4.set_options({"basis": "6-31g"})
    bond = "C 0 0 0\nO 0 0 {}\nunits bohr\nno_reorient".format
    state = "triplet homo-1 -> lumo"
    molecule = psi4.geometry(bond(2.4))
    _, wavefunction = psi4.optimize("elda", molecule=molecule, state=state, return_wfn=True)
    length = np.ptp(molecule.geometry().np[:, 2])
    _, vibrating = psi4.frequency("elda", molecule=molecule, follow=wavefunction, return_wfn=True)
    dipoles = []
    for step in (0.005, -0.005):
        stretched = psi4.geometry(bond(length + step))
        _, moved = psi4.energy("elda", molecule=stretched, follow=wavefunction, return_wfn=True)
        dipoles.append(moved.elda.states[0].dipole[2])
    reduced_mass = 12 * 15.9949 / 27.9949
    expected = 974.88 * ((dipoles[0] - dipoles[1]) / 0.01) ** 2 / reduced_mass  # km/mol
    assert vibrating.frequency_analysis["IR_intensity"].data[-1] == pytest.approx(
        expected, rel=0.01
    )
