"""QUESTDB's charged sets, against PySCF's restricted open-shell Hartree-Fock."""

import json

import pytest
from checkouts import quest, write, xyz
from molecules import EV, WATER
from pyscf import gto, scf

from psi4_elda.benchmarks.quest.ionisations import read_set

FLAGS = ["--basis", "6-31g", "--xc", "hf"]


def hartree_fock(charge=0, **electrons):
    """Water's energy in eV, with these alpha and beta electrons in some irreps."""
    spin = sum(alpha - beta for alpha, beta in electrons.values())
    water = gto.M(atom=WATER, basis="6-31g", charge=charge, spin=spin, symmetry=True, verbose=0)
    return scf.ROHF(water).set(irrep_nelec=electrons).kernel() * EV


def checkout(root, folder, content):
    write(root, "charged/valence_IPs/geometries/H2O.xyz", xyz(WATER))
    write(root, f"charged/{folder}/h2o.json", json.dumps(content))


def test_valence_lines_take_the_levels_from_the_top(tmp_path):
    best = {"sCI": {"Energy": {"aug-cc-pVTZ": [12.0, 14.0]}}}
    content = {"IP": [best, {"CC2": {"aug-cc-pVTZ": [11.5]}}], "Satellite": [best]}
    checkout(tmp_path, "valence_IPs", content)
    first, second, satellite, _ = quest(tmp_path, "--set", "valence_IPs", *FLAGS)["rows"]
    expected = [hartree_fock(1, B1=(1, 0)), hartree_fock(1, A1=(3, 2))]
    found = [row["hf_ev"] + hartree_fock() for row in (first, second)]
    assert found == pytest.approx(expected, abs=0.01)
    assert (first["cc2_ev"], second["cc2_ev"]) == (11.5, None)
    assert "satellite" in satellite["unpaired"]


@pytest.mark.slow
def test_a_dications_lowest_states(tmp_path):
    best = {"basis_sets": {"aug-cc-pvtz": {"singlet": [41.0], "triplet": [40.0]}}}
    checkout(tmp_path, "DIPs", {"methods": {"sCI": best}})
    rows = quest(tmp_path, "--set", "dips", *FLAGS)["rows"]
    expected = [hartree_fock(2, B1=(0, 0)), hartree_fock(2, A1=(3, 2), B1=(1, 0))]
    assert [row["hf_ev"] + hartree_fock() for row in rows] == pytest.approx(expected, abs=0.01)


def test_a_core_files_name_gives_its_atom(tmp_path):
    folder = "charged/core_IPs"
    write(tmp_path, f"{folder}/geometries/NNO.xyz", xyz("O 0 0 -1.19\nN 0 0 0\nN 0 0 1.13"))
    content = json.dumps({"sCI": {"Energy": {"aug-cc-pCVTZ": 400.0}}})
    files = {"nno": content, "nno_c": content, "nno_n1": "\n", "nno_n2": content, "other": content}
    for name, text in files.items():
        write(tmp_path, f"{folder}/{name}.json", text)
    heaviest, no_atom, empty, second, no_geometry = read_set(tmp_path, "core_ips")
    assert [entry.states[0].label for entry in (heaviest, second)] == ["O1 1s", "N3 1s"]
    assert "atoms" in no_atom.error and "empty" in empty.error and "geometry" in no_geometry.error
