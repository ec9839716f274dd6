"""Analytic gradients against differences of energies, and against Psi4's own."""

import numpy as np
import psi4
import pytest
from molecules import TIGHT, WATER
from peers import SLATER_PW92

FINE = {"dft_radial_points": 99, "dft_spherical_points": 434}
# So distorted that no two orbitals lie close.
AMMONIA = np.array([[0, 0.03, 0.2], [1.6, 0.1, -0.5], [-0.3, 1.8, -0.62], [-1.45, -1.6, -0.45]])
SINGLET, DOUBLE = "singlet homo -> lumo", "singlet homo^2 -> lumo^2"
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
    ("0 1", DOUBLE, "pbe0", "pk"),
    ("1 2", "doublet homo-1 -> homo", "pbe0", "df"),
    ("0 1", SINGLET, "cam-b3lyp", "df"),
    ("0 1", "singlet homo-3^2 -> lumo^2", "gx24", "df"),
    ("0 1", SINGLET, "gx24", "pk"),
]


def ammonia(header, geometry):
    atoms = (f"{s} {x} {y} {z}" for s, (x, y, z) in zip("NHHH", geometry, strict=True))
    return psi4.geometry("\n".join([header, *atoms, "units bohr", "no_com", "no_reorient"]))


@pytest.mark.parametrize(("header", "state", "xc", "scf_type"), CASES)
def test_without_symmetry_along_a_random_direction(header, state, xc, scf_type, printed):
    psi4.set_options({"basis": "sto-3g", "scf_type": scf_type} | FINE | TIGHT)
    direction = np.random.default_rng(3).normal(size=AMMONIA.shape)
    step = 1e-3 * direction / np.linalg.norm(direction)
    up, down = (
        psi4.energy("elda", molecule=ammonia(header, AMMONIA + own), state=state, xc=xc)
        for own in (step, -step)
    )
    gradient = psi4.gradient("elda", molecule=ammonia(header, AMMONIA), state=state, xc=xc).np
    assert "The gradient is analytic" in printed()
    assert np.vdot(gradient, step) / 1e-3 == pytest.approx((up - down) / 2e-3, abs=2e-5)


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
    molecule = ammonia("0 1", AMMONIA)
    expected = psi4.gradient("scf", molecule=molecule, dft_functional=functional).np.copy()
    assert psi4.gradient("elda", molecule=molecule, xc=xc).np == pytest.approx(expected, abs=5e-6)


def test_a_coupled_state_takes_finite_differences_and_says_so(printed):
    psi4.set_options({"basis": "sto-3g"} | TIGHT)
    bond = "N 0 0 0\nN 0 0 {}\nunits bohr".format
    up, down = (
        psi4.energy("elda", molecule=psi4.geometry(bond(r)), state="3Sigmau+")
        for r in (2.105, 2.095)
    )
    gradient = psi4.gradient("elda", molecule=psi4.geometry(bond(2.1)), state="3Sigmau+").np
    assert "by finite differences, since the state is coupled" in printed()
    assert gradient[1, 2] == pytest.approx((up - down) / 0.01, abs=2e-4)


def test_infrared_intensities_are_the_dipoles_slope():
    psi4.set_options({"basis": "6-31g"})
    bond = "C 0 0 0\nO 0 0 {}\nunits bohr\nno_reorient".format
    state = "triplet homo-1 -> lumo"
    _, wavefunction = psi4.optimize(
        "elda", molecule=(own := psi4.geometry(bond(2.4))), state=state, return_wfn=True
    )
    length = np.ptp(own.geometry().np[:, 2])
    _, vibrating = psi4.frequency("elda", molecule=own, follow=wavefunction, return_wfn=True)
    dipoles = [
        psi4.energy(
            "elda", molecule=psi4.geometry(bond(length + d)), follow=wavefunction, return_wfn=True
        )[1]
        .elda.states[0]
        .dipole[2]
        for d in (0.005, -0.005)
    ]
    reduced_mass = 12 * 15.9949 / 27.9949
    expected = 974.88 * ((dipoles[0] - dipoles[1]) / 0.01) ** 2 / reduced_mass  # km/mol
    assert vibrating.frequency_analysis["IR_intensity"].data[-1] == pytest.approx(
        expected, rel=0.01
    )
