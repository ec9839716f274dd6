import pytest
from molecules import EV, EXACT, WATER, geometry
from paper import pyscf_elda
from paper.independent import GROUND, GROUND_TOLERANCE, STATES
from pyscf import gto

from psi4_elda import run


@pytest.mark.parametrize("name", STATES)
def test_molecules(name):
    (basis, ground_energy), states = GROUND[name], STATES[name]
    result = run(geometry(name), basis, list(states))
    assert result.ground.energy == pytest.approx(ground_energy, abs=GROUND_TOLERANCE)
    for state, (label, (ev, tolerance, irrep)) in zip(result.states, states.items(), strict=True):
        assert state.label == label
        assert state.excitation_energy * EV == pytest.approx(ev, abs=tolerance)
        assert irrep in (None, state.mulliken_irrep)
        assert sum(state.energy_terms.values()) == pytest.approx(state.energy, abs=1e-10)


@pytest.mark.parametrize("scf_type", ["pk", "direct"])
def test_water_with_exact_integrals(scf_type):
    labels = ["ground", "triplet homo -> lumo", "singlet homo -> lumo", "singlet homo^2 -> lumo^2"]
    result = run(WATER, "cc-pvdz", labels, options=EXACT | {"scf_type": scf_type})
    expected = [-75.850572, -75.570109, -75.544225, -75.007719]
    assert [state.energy for state in result.states] == pytest.approx(expected, abs=5e-6)


@pytest.mark.parametrize(
    ("molecule", "basis", "energy"),
    [("H", "cc-pvtz", -0.47813), ("O\nH 1 0.97", "cc-pvdz", -75.15721)],
)
def test_doublets_with_exact_integrals(molecule, basis, energy):
    assert run(molecule, basis, options=EXACT).ground.energy == pytest.approx(energy, abs=5e-6)


@pytest.fixture
def beryllium_basis(tmp_path, monkeypatch):
    """The aug-cc-pVTZ of the reference values. Later Psi4 versions changed its exponents."""
    lines = ["spherical", "****", "Be 0"]
    for am, *rows in gto.basis.load("aug-cc-pvtz", "Be"):
        for column in range(1, len(rows[0])):
            lines += [
                f"{'SPDF'[am]} {len(rows)} 1.00",
                *(f"{r[0]:.8f} {r[column]:.8f}" for r in rows),
            ]
    (tmp_path / "beryllium.gbs").write_text("\n".join([*lines, "****", ""]))
    monkeypatch.setenv("PSIPATH", str(tmp_path))
    return "beryllium"


@pytest.mark.parametrize("symmetry", ["", "\nsymmetry c1"])
def test_beryllium(symmetry, beryllium_basis):
    expected = {
        "triplet homo -> lumo": 2.411,
        "singlet homo -> lumo": 5.191,
        "singlet homo^2 -> lumo^2": 10.443,
        "singlet homo^2 -> lumo, lumo+1": 10.365,
    }
    result = run("Be" + symmetry, beryllium_basis, list(expected), options=EXACT)
    assert {s.label: s.excitation_energy * EV for s in result.states} == pytest.approx(
        expected, abs=1e-3
    )
    assert [state.pure_term for state in result.states] == [True, True, False, True]


def test_a_singlet_and_a_double_against_a_second_implementation():
    """Both have frozen rotations along which the energy slopes."""
    labels = ["singlet homo-1 -> lumo", "singlet homo^2 -> lumo^2"]
    peer = pyscf_elda.Elda(pyscf_elda.molecule(WATER, "6-31g"), fitted=False)
    result = run(WATER, "6-31g", labels, options={"scf_type": "pk"})
    expected = [peer.ground_energy, *map(peer.energy, labels)]
    assert [s.energy for s in (result.ground, *result.states)] == pytest.approx(expected, abs=1e-5)
