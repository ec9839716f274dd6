"""Other programs' files, as they write them. RDKit, ASE and Psi4 give the expected values."""

import contextlib
import io
import sys
from itertools import combinations_with_replacement

import ase.io
import numpy as np
import pytest
from ase.build import molecule as g2_molecule
from ase.collections import g2
from hypothesis import given, settings
from hypothesis import strategies as st
from molecules import SMALL_GRID
from rdkit import Chem
from rdkit.Chem import AllChem, rdCoordGen, rdDetermineBonds
from scipy.spatial.distance import pdist

import psi4_elda
from psi4_elda import EldaWarning, InputError, InstallationError
from psi4_elda.cli import main
from psi4_elda.engine import coordinates, to_molecule
from psi4_elda.reading import read_molecule, resolve_molecule, resolve_molecules
from psi4_elda.reading.schema import molecule_schema
from psi4_elda.reading.text import TextFile

BOHR = 0.529177210903
ATOMS = "O 0.0 0.0 0.0\nH 0.0 0.757 0.587\nH 0.0 -0.757 0.587\n"
POSITIONS = np.array([[0, 0, 0], [0, 0.757, 0.587], [0, -0.757, 0.587]])
IN_BOHR = "O 0.0 0.0 0.0\nH 0.0 1.430523 1.109269\nH 0.0 -1.430523 1.109269\n"
ROUTE = "%chk=w.chk\n%mem=1GB\n#p b3lyp/6-31g(d) opt\n\nwater\n\n"
COORD = "$coord\n 0.0 0.0 0.0 o f\n 0.0 1.430523 1.109269 h\n 0.0 -1.430523 1.109269 h\n"
MOL = """962
  -OEChem-01012600003D

  3  2  0     0  0  0  0  0  0999 V2000
    0.0000    0.0000    0.0000 O   0  3  0  0  0  0  0  0  0  0  0  0
    0.0000    0.7570    0.5870 H   0  0  0  0  0  0  0  0  0  0  0  0
    0.0000   -0.7570    0.5870 H   0  0  0  0  0  0  0  0  0  0  0  0
  1  2  1  0  0  0  0
  1  3  1  0  0  0  0
M  CHG  1   1   1
M  RAD  1   1   2
M  END
"""
V3000 = """
     RDKit          3D

  0  0  0  0  0  0  0  0  0  0999 V3000
M  V30 BEGIN CTAB
M  V30 COUNTS 3 2 0 0 0
M  V30 BEGIN ATOM
M  V30 1 O 0 0 0 0 CHG=1 -
M  V30 RAD=2
M  V30 2 H 0 0.757 0.587 0
M  V30 3 H 0 -0.757 0.587 0
M  V30 END ATOM
M  V30 BEGIN BOND
M  V30 1 1 1 2
M  V30 2 1 1 3
M  V30 END BOND
M  V30 END CTAB
M  END
"""
PDB = """COMPND    WATER
CRYST1    1.000    1.000    1.000  90.00  90.00  90.00 P 1           1
HETATM    1  O   HOH A   1       0.000   0.000   0.000  1.00  0.00           O2+
HETATM    2  H1  HOH A   1       0.000   0.757   0.587  1.00  0.00           H
HETATM    3 HG11 HOH A   1       0.000  -0.757   0.587
CONECT    1    2    3
END
"""
# Water's cation as each program might hold it. PDB has no spin, so there it is the dication.
FILES = {
    "gaussview": f"{ROUTE}1 2\n{ATOMS}\n 1 2 1.0 3 1.0\n 2\n 3\n\n",
    "gaussian, no link 0": f"# hf/sto-3g\n\nwater\n\n1,2\n{ATOMS.replace(' ', ',')}\n",
    "open babel's gaussian": f"!Put Keywords Here\n#\n\n \n\n1  2\n{ATOMS}\n",
    "gaussian, title like a charge": f"%nproc=2\n# hf\n\n0 1\n\n1 2\n{ATOMS}",
    "gaussian, bohr": f"# hf\n units=(bohr,deg)\n\nwater\n\n1 2 ! the cation\n{IN_BOHR}\n",
    "gaussian, frozen": ROUTE + "1 2\nO -1 0.0 0.0 0.0\n1 0 0 .757 .587\nH2 0 0 -y .587\n\ny=.757",
    "gaussian, fragments": ROUTE + "1 2 0 1 1 2\n" + ATOMS.replace(" 0.0", "(Fragment=1) 0.0", 1),
    "gaussian, oniom": ROUTE
    + "1 2 1 2 1 2\nO-OW--0.8 0 0. 0. 0. H\nH-HW-0.4 0. .757 .587 L H-HC 1\nH 0 0. -.757 .587 L",
    "gaussian, dummies": f"{ROUTE}1 2\nX 1.0 0.0 0.0\n{ATOMS}Bq 0.0 0.0 1.0\n",
    "gaussian, link 1": f"{ROUTE}1 2\n{ATOMS}\n--Link1--\n# td geom=check\n\nS1\n\n0 1\n\n",
    "orca": f"! B3LYP def2-SVP\n%pal nprocs 2 end\n* xyz 1 2 # the cation\n{ATOMS}*\n",
    "orca, bohr": f"! HF Bohrs\n*xyz 1 2\n{IN_BOHR}*\n$new_job\n! HF\n* xyzfile 1 2\n",
    "orca, extras": "%paras y = 0.757, 0.8, 3 end\n* xyz 1 2\nO(1) 0.0$ 0.0$ 0.0$ newgto\n"
    'S 1\n1 0.1 1.0\nend\nH (2) 0 {y} 0.587 newgto "svp" end\nH 0 -0.757 0.587\nDA 1 1 1\n*',
    "orca, block": f"%coords\nCTyp xyz\nCharge 1\nMult 2\nUnits Bohrs\ncoords\n{IN_BOHR}end\nend",
    "q-chem": f"$comment\nwater\n$end\n$molecule\n1 2\n{ATOMS}$end\n\n$rem\nbasis sto-3g\n$end\n",
    "q-chem, bohr": f"$molecule\n1 2\n{IN_BOHR}$end\n$rem\nINPUT_BOHR = TRUE ! yes\n$end\n"
    "@@@\n$molecule\nread\n$end\n",
    "q-chem, fragments": "$molecule\n1 2\n--\n0 3\n" + ATOMS.replace("H", "--\n1 1\nH", 1) + "$end",
    "turbomole": COORD + "$user-defined bonds\n$eht charge=1 unpaired=1\n$end\n",
    "xtb": "$coord angs\n0 0 0 O\n0 .757 .587 H\n0 -.757 .587 H\n1 1 1 q\n$chrg 1\n$spin 1\n$end",
    "mol": MOL,
    "sdf": MOL + "> <PUBCHEM_TOTAL_CHARGE>\n1\n\n> <multiplicity>\n2\n\n$$$$\n",
    "v3000": V3000,
    "v3000 that lost its blank title": V3000.lstrip("\n"),
    "pdb": PDB,
}
SPELLINGS = {
    "plain": str.encode,
    "crlf and bom": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "upper": lambda text: text.upper().encode(),
    "lower": lambda text: text.lower().encode(),
}


def read(text, *replaced):
    return read_molecule(TextFile("m", text), replaced)


def electrons(text, *replaced):
    return read(text, *replaced).splitlines()[0]


def angstroms(text):
    return np.reshape(molecule_schema(text)["geometry"], (-1, 3)) * BOHR


def embedded(smiles):
    molecule = Chem.AddHs(Chem.MolFromSmiles(smiles))
    AllChem.EmbedMolecule(molecule, randomSeed=1)
    return molecule


def written(atoms, kind):
    with io.StringIO() as file:
        ase.io.write(file, atoms, format=kind)
        return file.getvalue()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
def test_each_format_in_each_spelling(name, tmp_path):
    for spelling, encode in SPELLINGS.items():
        (tmp_path / "file").write_bytes(encode(FILES[name]))
        text = resolve_molecule(tmp_path / "file")
        assert text.splitlines()[0] == ("2 1" if name == "pdb" else "1 2"), spelling
        assert molecule_schema(text)["symbols"] == ["O", "H", "H"], spelling
        assert angstroms(text) == pytest.approx(POSITIONS, abs=1e-6), spelling


@pytest.mark.parametrize(
    "text",
    [
        "# B3LYP/6-31G geometry\n\n# of water\n\n1 2\n" + ATOMS,
        "# B3LYP/6-31G geometry\n\nunits angstrom\n\n1 2\n" + ATOMS,
        "#p water\n\n1 2\n" + ATOMS,
        "3\n* xyz 0 1 charge=1\n" + ATOMS,
        "3\n$coord of a V2000 charge=1\n" + ATOMS,
    ],
)
def test_xyz_and_psi4_files_are_not_taken_for_another_format(text):
    assert molecule_schema(read(text))["molecular_charge"] == 1


@settings(max_examples=20)
@given(
    st.tuples(*[st.floats(1, 1.6)] * 3), st.tuples(*[st.floats(95, 175)] * 2), st.floats(-179, 179)
)
def test_a_zmatrix_against_ases_measures(lengths, angles, dihedral):
    r1, r2, r3, a1, a2, d = (f"{value:.10f}" for value in (*lengths, *angles, dihedral))
    rows = f"H\nO1 1 {r1}\nO2 O1 {r2} 1 {a1}\nH 3 r 2 {a2} 1 -d"
    minus = f"{-dihedral:.10f}"
    radians = np.radians([*angles, dihedral])
    texts = [
        f"{ROUTE}0 1\n{rows} 0\n\nR {r3} S 5 0.1\n\nD={minus}\n",
        f"{ROUTE}0 1\n{rows}\n Variables:\nr={r3}\n Constants:\nd {minus}\n",
        f"# hf units=rad\n\nt\n\n0 1\nH\nO,1,{r1}\nO,2,{r2},1,{radians[0]}\n"
        f"H,3,{r3},2,{radians[1]},1,{radians[2]}",
        f"$molecule\n0 1\n{rows}\n\nr = {r3}\nd = {minus}\n$end",
        f"* gzmt 0 1\nH\nO 1 {r1}\nO 2 {r2} 1 {a1}\nH 3 {r3} 2 {a2} 1 {d}\n*",
        f"* int 0 1\nH 0 0 0 0 0 0\nO 1 0 0 {r1} 0 0\nO 2 1 0 {r2} {a1} 0\n"
        f"H 3 2 1 {r3} {a2} {d}\n*",
    ]
    for text in texts:
        atoms = ase.Atoms("HOOH", [row.split()[1:] for row in read(text).splitlines()[1:]])
        assert [atoms.get_distance(k, k + 1) for k in range(3)] == pytest.approx(lengths)
        assert [atoms.get_angle(k, k + 1, k + 2) for k in range(2)] == pytest.approx(angles)
        turn = np.radians(atoms.get_dihedral(0, 1, 2, 3) - dihedral)
        assert np.exp(1j * turn) == pytest.approx(1, abs=1e-6)


def test_a_zmatrix_with_a_dummy_against_psi4():
    rows = "N\nC 1 1.16\nX 2 1.0 1 90.0\nC 2 1.46 3 90.0 1 180.0\n"
    rows += "".join(f"H 4 1.09 2 110.0 3 {turn}\n" for turn in (0.0, 120.0, -120.0))
    expected = coordinates(to_molecule(rows, None, None)) * BOHR
    assert pdist(angstroms(read(f"{ROUTE}0 1\n{rows}"))) == pytest.approx(pdist(expected), abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        f"{ROUTE}0 1\nO 0 0 0\nH(Iso=2) 0 .757 .587\nH 0 -.757 .587\nNe-Bq 3.0 0 0\n",
        "* xyz 0 1\nO 0 0 0\nH 0 .757 .587 M = 2.0141\nH 0 -.757 .587\nNe : 3.0 0 0\n*",
    ],
)
def test_a_ghost_and_an_isotope(text):
    schema = molecule_schema(read(text))
    assert schema["real"] == [True, True, True, False]
    assert schema["masses"][1:3] == pytest.approx([2.0141, 1.0078], abs=1e-4)


@pytest.mark.parametrize(
    ("smiles", "expected"),
    [
        ("C[NH3+]", "1 1"),
        ("CC(=O)[O-]", "-1 1"),
        ("[NH3+]CC(=O)[O-]", "0 1"),
        ("c1cc[nH]c1[N+](=O)[O-]", "0 1"),
        ("[CH2]c1ccccc1", "0 2"),
        ("[CH2]", "0 3"),
        ("[2H]O[2H]", "0 1"),
        ("ClC(Cl)(Cl)Br", "0 1"),
        ("[Na+]", "1 1"),
    ],
)
def test_what_rdkit_writes(smiles, expected):
    molecule = embedded(smiles)
    blocks = [Chem.MolToMolBlock(molecule), Chem.MolToV3KMolBlock(molecule)]
    blocks += [Chem.MolToMolBlock(molecule, kekulize=False)]
    blocks += [Chem.MolToPDBBlock(molecule)] * expected.endswith("1")
    for block in blocks:
        assert electrons(block) == electrons(block.lower()) == expected
        positions = molecule.GetConformer().GetPositions()
        assert angstroms(read(block)) == pytest.approx(positions, abs=1e-3)


def test_the_spin_of_a_carbene_and_of_a_biradical():
    triplet = Chem.MolToMolBlock(embedded("[CH2]"))
    assert electrons(triplet.replace("RAD  1   1   3", "RAD  1   1   1")) == "0 1"
    biradical = Chem.MolToMolBlock(embedded("[CH2]C[CH2]"))
    with pytest.raises(InputError, match="2 radical centres"):
        read(biradical)
    assert electrons(biradical, "multiplicity") == "0 1"
    assert electrons(biradical + "> <Spin Multiplicity>\n3\n\n$$$$\n") == "0 3"


@pytest.mark.parametrize("kind", ["proteindatabank", "sdf", "turbomole", "gaussian-in"])
def test_the_closed_shells_of_the_g2_set_as_ase_writes_them(kind):
    """Many are planar or have no hydrogens, and these PDB and SDF files have no bonds."""
    refused = set()
    for name in g2.names:
        atoms = g2_molecule(name)
        if atoms.get_initial_magnetic_moments().any() or len(atoms) == 1:
            continue
        atoms.positions = atoms.positions[:, [1, 2, 0]]  # from the yz plane to that of a drawing
        try:
            rows = [row.split() for row in read(written(atoms, kind)).splitlines()]
        except InputError:
            refused.add(name)
            continue
        assert rows[0] == ["0", "1"]
        assert [row[0] for row in rows[1 : len(atoms) + 1]] == list(atoms.symbols)
    # Without bond orders, a carbene cannot be told from what has lost two hydrogens.
    assert refused == ({"CH2_s1A1d"} if kind in ("proteindatabank", "sdf") else set())


@pytest.mark.parametrize("draw", [AllChem.Compute2DCoords, rdCoordGen.AddCoords])
@pytest.mark.parametrize("smiles", ["c1ccccc1", "CCO", "Fc1c(F)c(F)c(F)c(F)c1F", "ClC(Cl)(Cl)Cl"])
def test_a_drawing_is_refused_whatever_it_is_marked(smiles, draw):
    molecule = Chem.AddHs(Chem.MolFromSmiles(smiles))
    draw(molecule)
    block = Chem.MolToMolBlock(molecule)
    for text in (block, block.replace("2D", "3D"), Chem.MolToPDBBlock(molecule)):
        with pytest.raises(InputError, match="2D drawing"):
            read(text)


def test_a_planar_molecule_is_read_whatever_it_is_marked():
    benzene = Chem.MolFromXYZBlock(written(g2_molecule("C6H6"), "xyz"))
    rdDetermineBonds.DetermineBonds(benzene)
    block = Chem.MolToMolBlock(benzene)
    assert not angstroms(read(block))[:, 2].any()
    assert read(block.replace("3D", "2D")) == read(block.replace("2D", "3D"))


@pytest.mark.parametrize("write", [Chem.MolToMolBlock, Chem.MolToPDBBlock])
@pytest.mark.parametrize("smiles", ["O", "C=O", "C#C", "c1ccccc1", "NC(N)=O", "C1CCCCC1"])
def test_no_hydrogens_are_refused(smiles, write):
    with pytest.raises(InputError, match="has no hydrogens"):
        read(write(Chem.RemoveHs(embedded(smiles))))


def test_the_g2_set_is_refused_without_its_hydrogens():
    accepted = set()
    for name in g2.names:
        atoms = g2_molecule(name)
        bare = atoms[atoms.numbers > 1]
        if 0 < len(bare) < len(atoms) and not atoms.get_initial_magnetic_moments().any():
            with contextlib.suppress(InputError):
                read(written(bare, "proteindatabank"))
                accepted.add(name)
    assert accepted == set()


@pytest.mark.parametrize("write", [Chem.MolToMolBlock, Chem.MolToPDBBlock])
def test_any_one_or_two_missing_hydrogens_are_refused(write):
    whole = embedded("OCc1ccncc1")
    for missing in combinations_with_replacement(range(8, 15), 2):
        molecule = Chem.RWMol(whole)
        Chem.Kekulize(molecule, clearAromaticFlags=True)
        for index in sorted(set(missing), reverse=True):
            molecule.RemoveAtom(index)
        with pytest.raises(InputError, match="Hydrogens are missing"):
            read(write(molecule))


def test_a_pdb_file_without_its_charge_needs_one():
    ammonium = Chem.MolToPDBBlock(embedded("C[NH3+]")).replace("N1+", "N")
    with pytest.raises(InputError, match="odd number of electrons"):
        read(ammonium)
    assert to_molecule(read(ammonium, "charge"), 1, None).multiplicity() == 1
    assert electrons(Chem.MolToPDBBlock(embedded("C[O-]")).replace("O1-", "O-1")) == "-1 1"


CONTROL = "$title\n$coord file=coord\n$atoms\no 1 \\\n basis =o def2-SVP\n{}\n$end\n"


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("control", "$closed shells\n a1 1-2 ( 2 )\n e 1 ( 2 )", "2 1"),
        ("control", "$alpha shells\n a 1-5 ( 1 )\n$beta shells\n a 1-3,4 ( 1 )", "1 2"),
        ("control", "$closed shells\n a 1-4 ( 2 )\n$open shells type=1\n a 5 ( 1 )", "1 2"),
        (
            "control",
            " ecp =o mine\n$closed shells\n a 1-4 ( 2 )\n$charge from ridft\n 0.000 (not to be)",
            "0 1",
        ),
        (".CHRG", "-1\n", "-1 2"),
        (".UHF", "2\n", "0 3"),
    ],
)
def test_the_files_beside_a_coord(tmp_path, name, content, expected):
    (tmp_path / "coord").write_text(COORD + "$end\n")
    (tmp_path / name).write_text(CONTROL.format(content) if name == "control" else content)
    assert resolve_molecule(tmp_path / "coord").splitlines()[0] == expected
    if name == "control":
        assert resolve_molecule(tmp_path / "control") == resolve_molecule(tmp_path / "coord")
        (tmp_path / "other").write_text(COORD)
        assert resolve_molecule(tmp_path / "other").splitlines()[0] == "0 1"


def test_orca_reads_the_xyz_file_beside_it(tmp_path):
    (tmp_path / "Water.xyz").write_text(f"3\ncharge=-1\n{ATOMS}")
    (tmp_path / "job.inp").write_text("! HF\n* xyzfile 1 2 Water.xyz\n")
    assert resolve_molecule(tmp_path / "job.inp") == read(FILES["orca"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROUTE.replace("opt", "scrf=(solvent=water)") + f"0 1\n{ATOMS}", "surroundings .scrf"),
        (f"! HF CPCM(water)\n* xyz 0 1\n{ATOMS}*", "surroundings .CPCM"),
        (f"* xyz 0 1\n{ATOMS}Q 0.4 3 0 0\n*", "surroundings .Q 0.4"),
        (f"$molecule\n0 1\n{ATOMS}$end\n$external_charges\n3 0 0 1\n$end", "surroundings"),
        (COORD + "$cosmo\n$end", "surroundings"),
        (f"{ROUTE}0 1\n{ATOMS}Tv 5.0 0 0\n", "periodic cell"),
        (PDB.replace("1    1.000", "1   30.000"), "periodic cell"),
        (
            PDB.replace("H1  HOH", "H1 AHOH").replace(
                "CONECT", "HETATM    4  H1 BHOH A   1       0.757   0.000   0.587\nCONECT"
            ),
            "alternate locations",
        ),
    ],
)
def test_what_is_left_out_is_warned_of(text, message):
    with pytest.warns(EldaWarning, match=message):
        assert angstroms(read(text)) == pytest.approx(POSITIONS, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("%chk=a\n# hf geom=check\n\nt\n\n0 1\n\n", "line 1: This Gaussian job has no molecule"),
        (f"{ROUTE}0 2\n{ATOMS}", "line 7: Charge 0 with multiplicity 2 is impossible"),
        (f"{ROUTE}0 1\nO\nH 1 r\n", "line 9: 'r' is not a number, nor a variable"),
        (f"{ROUTE}0 1\nO\nH 1 1.0\nH 3 1.0 1 90.0\n", "'3' does not name one of the atoms"),
        (f"{ROUTE}0 1\nO\nH 1 1.0\nH 1 1.0 2 90.0\nH 1 1.0 2 90.0 3 90.0 1\n", "second angle"),
        (f"{ROUTE}0 1\n{ATOMS.replace('.', ',')}", "decimal mark"),
        (f"{ROUTE}0 1\nO(Iso=99) 0.0 0.0 0.0\n", "no isotope of mass 99"),
        (f"* xyz 0 1\n{ATOMS}", "no closing line"),
        (f"* xyz\n{ATOMS}*", "the charge and the multiplicity"),
        ("* xyz 0 1\nO 0 0 0 Z = 8.5\n*", "Only whole atoms"),
        ("* xyzfile 0 1 missing.xyz", "Cannot read missing.xyz"),
        ("$molecule\nread\n$end", "must hold its molecule"),
        (f"$molecule\n{ATOMS}$end", "must start with the charge"),
        (f"Welcome to Q-Chem\n$molecule\n0 1\n{ATOMS}$end", "a program's output"),
        (COORD + "$eht charge=1\n$chrg 0\n", "The charge is 0 here, but 1 by line 5"),
        (COORD + "$closed shells\na 1-4 ( 2 )\n$open shells\na 5-6 ( 1 )", "may not be high-spin"),
        (MOL.replace("M  END\n", ""), "M  END"),
        (MOL.replace("  3  2", "  4  2"), "RDKit finds no valid atoms"),
        (MOL.replace(" H  ", " R  "), "line 6: This is a query or a group"),
        (MOL + "> <charge>\n-1\n", "add up to 1, but a data field or the title says -1"),
        (MOL.replace("0.7570", "0.0000").replace("0.5870", "0.0000"), "no geometry"),
        (PDB.replace("HOH A   1  ", "HOH A   1    "), "line 3: A PDB atom needs x, y and z"),
        (PDB.replace("HG11", "HG  "), "HG may be Hg or H"),
    ],
)
def test_what_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.filterwarnings("ignore")
@given(st.sampled_from(list(FILES.values())), st.data())
def test_a_damaged_file_gives_a_valid_molecule_or_an_input_error(text, data):
    start = data.draw(st.integers(0, len(text)))
    end = start + data.draw(st.integers(0, 12))
    damaged = text[:start] + data.draw(st.text("01-.,*$ \nHx(", max_size=3)) + text[end:]
    with contextlib.suppress(InputError):
        assert molecule_schema(read(damaged))["symbols"]


def test_a_missing_rdkit_is_named_with_its_pip_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdkit", None)
    with pytest.raises(InstallationError, match="pip install rdkit"):
        read(MOL)
    assert electrons(PDB) == "2 1"


@pytest.mark.parametrize(
    ("name", "separator"),
    [
        ("sdf", ""),
        ("pdb", ""),
        ("pdb", "ENDMDL\nMODEL        2\n"),
        ("gaussview", "--link1--\n"),
        ("orca", "$new_job\n"),
        ("q-chem", "@@@\n"),
    ],
)
def test_several_geometries_are_a_scans_frames_and_are_refused_elsewhere(tmp_path, name, separator):
    first = FILES[name].removesuffix("END\n") if separator else FILES[name]
    second = FILES[name].replace("0.587", "0.687")
    (tmp_path / "file").write_text(first + separator + second)
    assert resolve_molecules(tmp_path / "file") == [read(first), read(second)]
    with pytest.raises(InputError, match=r"second geometry starts here.*run a scan"):
        resolve_molecule(tmp_path / "file")


def test_run_and_scan_take_the_files_charge_or_replace_it(tmp_path):
    (tmp_path / "w.sdf").write_text(FILES["sdf"] + FILES["sdf"].replace("0.587", "0.687"))
    results = psi4_elda.scan(tmp_path / "w.sdf", "sto-3g", options=SMALL_GRID)
    assert [(r.molecule.charge, r.molecule.multiplicity) for r in results] == [(1, 2)] * 2
    (tmp_path / "coord").write_text(FILES["turbomole"])
    cation = psi4_elda.run(tmp_path / "coord", "sto-3g", options=SMALL_GRID)
    assert cation.ground.energy == pytest.approx(results[0].ground.energy, abs=1e-6)
    neutral = psi4_elda.run(tmp_path / "coord", "sto-3g", charge=0, options=SMALL_GRID).molecule
    assert (neutral.charge, neutral.multiplicity) == (0, 1)


@pytest.mark.slow
def test_a_sweep_runs_one_format_and_skips_another_by_name(tmp_path, capsys):
    (tmp_path / "good.gjf").write_text(FILES["gaussview"])
    (tmp_path / "bare.mol").write_text(Chem.MolToMolBlock(Chem.RemoveHs(embedded("CO"))))
    files = [str(tmp_path / name) for name in ("good.gjf", "bare.mol")]
    status = main(["run", *files, "--basis", "sto-3g", "--output", str(tmp_path / "out")])
    printed = capsys.readouterr()
    assert status == 1
    assert "good: H2O, charge 1, multiplicity 2" in printed.out
    assert "has no hydrogens" in printed.err
