"""ECPs are PySCF's, or else are refused."""

import psi4
import pytest
from pyscf import gto, scf
from scipy.linalg import eigvalsh

from psi4_elda import UnsupportedError, run
from psi4_elda.engine import orbital_basis, to_molecule
from psi4_elda.engine.basis.core_potentials import ecp_matrix
from psi4_elda.engine.host.runtime import IS_1_3

# One function on each atom. Hydrogen's ECP is made up, and replaces no electrons.
SOFT_HYDROGEN = """
assign soft
[soft]
spherical
****
H 0
S 1 1.00
 0.4 1.0
****
Li 0
S 1 1.00
 0.06 1.0
****
H 0
H-ECP 1 0
p-ul potential
 1
2 1.5 -0.4
s-ul potential
 1
2 2.0 0.3
LI 0
LI-ECP 1 2
p-ul potential
 1
2 1.0 -0.1
s-ul potential
 1
2 1.2 6.0
"""


def assert_is_pyscfs(atoms, heavy):
    psi4.set_options({"basis": "def2-svp"})
    basis = orbital_basis(to_molecule(atoms, None, None))
    overlap = psi4.core.MintsHelper(basis).ao_overlap().np
    peer = gto.M(atom=atoms, basis="def2-svp", ecp=dict.fromkeys(heavy, "def2-svp"), spin=None)
    expected = eigvalsh(peer.intor("ECPscalar"), peer.intor("int1e_ovlp"))
    assert eigvalsh(ecp_matrix(basis), overlap) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("atoms", "heavy"),
    [
        ("Au 0 0 0", ["Au"]),
        ("Ag 0 0 0\nI 0.9 1.7 1.7", ["Ag", "I"]),
        ("Rb 0 0 0\nF 0 0 2.3", ["Rb"]),
    ],
)
def test_sound_integrals_are_not_refused(atoms, heavy):
    assert_is_pyscfs(atoms, heavy)


@pytest.mark.parametrize(
    ("atoms", "heavy"), [("Au 0 0 0\nCl 0 0 2.2", "Au"), ("H 0 0 0\nBi 0 0 1.8", "Bi")]
)
def test_the_sixth_row_is_right_or_refused(atoms, heavy):
    if not IS_1_3:
        assert_is_pyscfs(atoms, [heavy])
        return
    with pytest.raises(
        UnsupportedError, match=rf"ECP integrals of atom ., {heavy},.* 1\.9 or later"
    ):
        psi4.gradient("elda/def2-svp", molecule=psi4.geometry(atoms), xc="pbe0")


def test_an_ecp_without_a_core_is_refused_where_psi4_would_drop_it():
    psi4.basis_helper(SOFT_HYDROGEN)
    with pytest.raises(UnsupportedError, match="replaces no electrons"):
        run("H 0 0 0\nH 0 0 0.8")


def test_an_ecp_without_a_core_counts_beside_one_with_a_core():
    atoms = "Li 0 0 0\nH 0 0 1.6"
    psi4.basis_helper(SOFT_HYDROGEN)
    found = run(atoms, xc="hf", options={"scf_type": "pk"}).ground.energy
    peer = gto.M(
        atom=atoms,
        basis={"H": [[0, [0.4, 1]]], "Li": [[0, [0.06, 1]]]},
        ecp={
            "H": gto.basis.parse_ecp("H nelec 0\nH ul\n2 1.5 -0.4\nH S\n2 2.0 0.3"),
            "Li": gto.basis.parse_ecp("Li nelec 2\nLi ul\n2 1.0 -0.1\nLi S\n2 1.2 6.0"),
        },
        verbose=0,
    )
    assert found == pytest.approx(scf.RHF(peer).kernel(), abs=1e-6)
