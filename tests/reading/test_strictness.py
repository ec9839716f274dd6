"""A line with atoms, charges or units is understood whole, or it is an error that names it."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rdkit import Chem
from rdkit.Chem import AllChem
from scipy.spatial.distance import pdist

from psi4_elda import EldaWarning, InputError
from psi4_elda.reading import read_molecule, resolve_molecule, resolve_molecules
from psi4_elda.reading.charges import read_charges
from psi4_elda.reading.schema import molecule_schema
from psi4_elda.reading.text import TextFile

BOHR = 0.529177210903
ATOMS = "O 0.0 0.0 0.0\nH 0.0 0.757 0.587\nH 0.0 -0.757 0.587\n"
IN_BOHR = "O 0.0 0.0 0.0\nH 0.0 1.430523 1.109269\nH 0.0 -1.430523 1.109269\n"
DISTANCES = pdist([[0, 0, 0], [0, 0.757, 0.587], [0, -0.757, 0.587]])
BOND = DISTANCES[0]
ANGLE = 2 * np.degrees(np.arctan2(0.757, 0.587))
GAUSSIAN = "%chk=w\n#p hf/gen\n\nwater\n\n0 1\n"  # the atoms start on line 7
COORD = "$coord\n0.0 0.0 0.0 o\n0.0 1.430523 1.109269 h\n0.0 -1.430523 1.109269 h\n"
BLOCK = "%coords\nCTyp xyz\nCharge 0\nMult 1\n{}\ncoords\n" + ATOMS + "end\nend\n"


def read(text, name="m.inp"):
    return molecule_schema(read_molecule(TextFile(name, text)))


def mol_block(smiles, write=Chem.MolToMolBlock):
    molecule = Chem.AddHs(Chem.MolFromSmiles(smiles))
    AllChem.EmbedMolecule(molecule, randomSeed=1)
    return write(molecule)


def pdb(name, residue="UNL", ending=""):
    """A hydride, whose first atom has this name."""
    return (
        f"HETATM    1 {name} {residue} A   1       0.000   0.000   0.000  1.00  0.00{ending}\n"
        "HETATM    2  H1  UNL A   1       0.000   0.757   0.587\n"
        "HETATM    3  H2  UNL A   1       0.000  -0.757   0.587\n"
    )


WATERS = {
    "frozen rows": f"{GAUSSIAN}O 0\nH 0 1 {BOND}\nH -1 1 {BOND} 2 {ANGLE}\n",
    "one frozen row": f"{GAUSSIAN}O\nH 1 {BOND}\nH 0 1 {BOND} 2 {ANGLE}\n",
    "format codes and layers": f"{GAUSSIAN}O 0 H\nH 1 {BOND} 0 L H-HC 1\nH 1 {BOND} 2 {ANGLE} 0 L",
    "labels": f"{GAUSSIAN}Ow\nHa Ow {BOND}\nHb Ow {BOND} Ha {ANGLE}\n",
    "a scanned variable": f"{GAUSSIAN}O\nH 1 B1\nH 1 B1 2 A1\n\nB1 {BOND} 5 0.1\nA1 {ANGLE}\n",
    "bonds": f"{GAUSSIAN}{ATOMS}\n1 2 1.0 3 1.0\n2\n3\n\nB 1 2 1.5 F\n",
    "a basis": f"{GAUSSIAN}{ATOMS}\nO H 0\nS 1 1.00\n0.1 1.0\n****\n\n1 2 0\nSTO-3G\n****\n",
    "parameters": GAUSSIAN + ATOMS.replace("O", "O(PDBName=O,ResName=HOH, ResNum=1)"),
    "bohr, blank title": f"# hf units=bohr\n\n\n0 1\n{IN_BOHR}",
    "bohr, title with a hash": f"# hf units(au)\n\n#3 of 7\n\n0 1\n{IN_BOHR}",
    "orca, a sum": "%paras\nr = 0.577; s = 0.1\nend\n* xyz 0 1\n"
    + ATOMS.replace(" 0.757", " {r + 0.18}").replace("-0.757", "{ -r-s - 8e-2 }")
    + "*",
    "orca, a star on the last atom": f"* xyz 0 1\n{ATOMS.strip()} *\n",
    "orca, a star touching it": f"* xyz 0 1\n{ATOMS.strip()}*\n",
    "orca, text after a basis": "* xyz 0 1\n"
    + ATOMS.replace("0.0\n", '0.0 newgto "a" end M = 17.999\n', 1)
    + "*",
    "orca, another block's mult": BLOCK.format("Units Angs") + "%casscf\nmult 3\nend",
    "q-chem, a force field": "$molecule\n0 1\n" + ATOMS.replace("\n", " 101 2 3 0 0\n") + "$end",
    "an energy in a.u.": f"3\nE = -76.4 a.u., Energy (a.u.), UHF 6-31G, on Au\n{ATOMS}",
    "a standard residue": pdb(" OS ", "HOH"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", WATERS)
def test_what_is_understood_whole(name):
    schema = read(WATERS[name])
    assert schema["symbols"] == ["O", "H", "H"]
    assert (schema["molecular_charge"], schema["molecular_multiplicity"]) == (0, 1)
    found = pdist(np.reshape(schema["geometry"], (3, 3))) * BOHR
    assert found == pytest.approx(DISTANCES, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (GAUSSIAN + ATOMS.replace("\nH", "\n\nH", 1), 9, "blank line"),
        (GAUSSIAN + "8 0.0 0.0 0.0\n\n1 0.0 0.0 1.0\n1 0.0 1.0 0.0", 9, "blank line"),
        (GAUSSIAN + "O\n\nH 1 r\nH 1 r 2 104.5\n\nr=0.96", 9, "blank line"),
        (GAUSSIAN + ATOMS + "Variables:\nNe 0.0 0.0 3.0", 11, "a heading"),
        (GAUSSIAN + ATOMS.replace("O", "O(ZNuc=9)"), 7, "ZNuc"),
        (GAUSSIAN + ATOMS.replace("O", "O(Iso=x)"), 7, "no isotope"),
        (GAUSSIAN + ATOMS.replace("O", "O 8.0"), 7, "needs x, y and z"),
        (GAUSSIAN + ATOMS.replace("O 0.0", "O 0 0.0 0.0"), 7, "needs x, y and z"),
        (GAUSSIAN + "O\nH 1 0.96\nH 1 0.96 2\n", 9, "2 earlier atoms"),
        (GAUSSIAN + "O\nH 1 r\nH 1 r 2 104.5\n\nr = 0.86 + 0.1", 11, "one number"),
        (GAUSSIAN + "O\nH 1 r\nH 1 r 2 104.5\n\nr=1,09", 11, "decimal mark"),
        (GAUSSIAN + "O\nH 1 r\nH 1 r 2 104.5\n\nr=0.9\nR=1.0", 12, "contradicts the value"),
        (GAUSSIAN.replace("gen", "gen units=nm") + ATOMS, 2, "Units= takes"),
        (GAUSSIAN.replace("gen", "gen units=(au,ang)") + ATOMS, 2, "contradicts the unit"),
        (f"{GAUSSIAN}{ATOMS}\n--link1--\n# hf\n\nt\n\n{ATOMS}", 12, "has no molecule"),
        ("* xyz 0 1\n" + ATOMS.replace("O", "O 8.0") + "*", 2, "has 4 values"),
        ("%paras r=1 end\n* xyz 0 1\nHe 0 0 {2*r}\n*", 3, "not a sum"),
        ("%paras r=1 end\n* xyz 0 1\nHe 0 0 {r 2}\n*", 3, "values"),
        ("* xyz 0 1\nBe 1 0 0\nHe 0 0 {be}\n*", 3, "nor a variable"),
        ("* xyz 0 1 Ne 0.0 0.0 3.0\n" + ATOMS + "*", 1, "next line"),
        ("* xyz 0 1\n" + ATOMS + "*\nNe 0.0 0.0 3.0", 6, "closes the molecule"),
        ('* xyz 0 1\nNe 0 0 3 newgto "a"\nHe 0 0 0 newgto "b" end\n*', 3, "no 'end'"),
        ("* int 0 1\nH 0 0 0 0 0 0\nH 1 0 0 0.7 0 0 0.1\n*", 3, "no more"),
        ("! HF Bohrs\n" + BLOCK.format("Units Angs"), 6, "contradicts the unit on line 1"),
        (BLOCK.format("Units nm"), 5, "Angs or Bohrs"),
        (BLOCK.format("Charge 2"), 5, "contradicts Charge"),
        (BLOCK.format("").replace("Charge 0", "Charge 0.5"), 3, "no valid Charge"),
        ("$molecule\n0 1\n" + ATOMS.replace("O", "O 8.0") + "$end", 3, "needs x, y and z"),
        (f"$molecule\n0 1\n{ATOMS}Ne 0 0 3 Z=9\n$end", 6, "neither a whole atom"),
        (f"$molecule\n0 1\n{ATOMS}Ne 3.0\n$end", 6, "neither a whole atom"),
        (f"$molecule\n0 1\n{ATOMS}1 2\n$end", 6, "neither a whole atom"),
        (f"$molecule\n0 1\n{ATOMS}$end\nNe 0 0 3\n$end", 7, "after the .end"),
        ("$molecule\n0 1\nH\nH 1 r\nr = 0.6 + 0.18\n$end", 5, "one number"),
        (f"$molecule\n0 1\n{ATOMS}$end\n$rem\ninput_bohr yes\n$end", 8, "TRUE or FALSE"),
        (f"$molecule\n0 1\n{ATOMS}$end\n$molecule\n0 1\n{IN_BOHR}$end", 8, "second geometry"),
        (COORD.replace("$coord", "$coord nm"), 1, "angs or bohr"),
        (COORD.replace(" o", " o 0.5"), 2, "at most an f"),
        (COORD + "$chrg 0\n0.0 0.0 9.0 ne\n", 6, "outside .coord"),
        (COORD + "$chrg 0.5\n", 5, "whole numbers"),
        (COORD + "$chrg\n1\n", 5, "whole numbers"),
        (COORD + "$eht charge=one\n", 5, "whole numbers"),
        (COORD + "$chrg 1\n$chrg 2\n", 6, "is 2 here, but 1"),
        *[
            (f"3\n{comment}\n{IN_BOHR}", 2, "speaks of")
            for comment in ("units=au", "a.u.", 'Units="AU"', "in au", "atomic units", "unit: nm")
        ],
        ("3 a.u.\n\n" + IN_BOHR, 1, "speaks of a.u."),
        ("water\n# units bohr\n" + IN_BOHR, 2, "speaks of bohr"),
        ("# in bohr\n0 1\n" + IN_BOHR, 1, "speaks of bohr"),
        ("water\n# charge=1\n" + ATOMS, 2, "not read from here"),
        ("# charge=1\nO\nH 1 1.0", 1, "not read from here"),
        *[
            (f"3\n{comment}\n{ATOMS}", 2, "whole numbers")
            for comment in ("charge=one", "charge=.5", "charge=1,5", "mult=high")
        ],
        ("3\n\n" + ATOMS.replace("H 0.0 -", "H 1.0 0.0 -"), 5, "4 numbers, and another 3"),
        ("I 7.0 0.0 0.0 0.0\nH 1.0 0.0 0.0 1.6", 1, "charge or a flag"),
        ("1 8 0 0.0 0.0 0.0\n2 1 0 0.0 0.0 1.0", 1, "charge or a flag"),
        ("H 0 0 0 H 0 0 0.7", 1, "second atom"),
        (f"units bohr\n{ATOMS}units angstrom", 5, "gives units already"),
        ("H\nH 1 r\nr = 0.7\nr = 0.8", 4, "gives r already"),
        *[(word, 1, "formula or SMILES") for word in ("CO", "HF", "N2")],
        (pdb(" Se1"), 1, "may be Se or S"),
        (pdb(" SI1"), 1, "may be Si or S"),
        (pdb(" FE "), 1, "may be Fe or F"),
        (pdb(" SOD", "SOD"), 1, "may be an ion"),
        (pdb(" X1 ", ending="         SI"), 1, "Columns 77 to 80"),
        (pdb(" O  ", ending="      O2+"), 1, "Columns 77 to 80"),
        (pdb(" O  ").replace("HETATM    3", "HETAM     3"), 3, "neither ATOM nor HETATM"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_what_is_not_understood_names_its_line(text, line, cause):
    with pytest.raises(InputError, match=rf"^m\.inp, line {line}: .*{cause}"):
        read(text)


@pytest.mark.parametrize("title", ["product\n\n", ""])
def test_the_second_geometry_of_qst2_is_a_second_frame(tmp_path, title):
    first = f"%chk=w\n# hf opt=qst2\n\n{title}0 1\n{ATOMS}\n"
    (tmp_path / "ts.gjf").write_text(f"{first}{title}0 1\n{ATOMS.replace('0.587', '0.687')}")
    with pytest.raises(InputError, match="second geometry"):
        resolve_molecule(tmp_path / "ts.gjf")
    heights = [text.split()[-1] for text in resolve_molecules(tmp_path / "ts.gjf")]
    assert heights == ["0.587", "0.687"]


def test_gaussians_point_charges_are_no_atoms():
    with pytest.warns(EldaWarning, match="surroundings"):
        schema = read(GAUSSIAN.replace("gen", "gen charge") + ATOMS + "\n1.0 0.0 3.0 0.5\n")
    assert schema["symbols"] == ["O", "H", "H"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (COORD + "$set\nchrg 1\nuhf 3\n$end", (1, 4)),
        (COORD + "$set\n  charge -1\n$end", (-1, 2)),
        (COORD + "$uhf\n$alpha shells\na 1-5 ( 1 )\n$beta shells\na 1-4 ( 1 )", (1, 2)),
        (COORD + "$charge 2\n$uhf 2\n$end", (2, 3)),
        (f"3\ncharge+1\n{ATOMS}", (1, 2)),
        (f"3\ncharge = - 1\n{ATOMS}", (-1, 2)),
        ("charge=2 multiplicity=3" + mol_block("O"), (2, 3)),
    ],
)
def test_a_charge_and_a_spin_in_other_spellings(text, expected):
    schema = read(text)
    assert (schema["molecular_charge"], schema["molecular_multiplicity"]) == expected


@pytest.mark.parametrize("form", ["{}", "0 1\n{}", GAUSSIAN + "{}", "* xyz 0 1\n{}*"])
def test_deuterium_keeps_its_mass(form):
    masses = read(form.format(ATOMS.replace("H", "D", 1)))["masses"]
    assert masses[1:] == pytest.approx([2.0141, 1.0078], abs=1e-4)


def test_smiles_and_formulas_are_no_atoms(tmp_path):
    (tmp_path / "methane.smi").write_text("C\n")
    for source in (tmp_path / "methane.smi", "CO", "N2"):
        with pytest.raises(InputError, match=r"line 1: .*SMILES"):
            resolve_molecule(source)
    assert read("Co")["symbols"] == ["Co"]


def test_v2000s_code_4_is_a_doublet():
    block = re.sub("M  RAD.*\n", "", mol_block("[CH3]"))
    block = re.sub(" C   0  0.*", " C   0  4", block)
    assert read(block)["molecular_multiplicity"] == 2


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("M  CHG  2", "M  CHG  1", "as many atoms"),
        (" N   0  0", " N   0  8", "from 0 to 7"),
        ("M  END\n", "M  END\n> <charge>\n0.5\n", "whole numbers"),
        ("M  END\n", "M  END\n> <charge>\n0\n\n> <net charge>\n1\n", "contradicts the charge"),
    ],
)
def test_a_mol_block_that_rdkit_would_read_in_part(old, new, cause):
    block = mol_block("[NH3+]CC(=O)[O-]")
    assert old in block
    with pytest.raises(InputError, match=rf"line \d+: .*{cause}"):
        read(block.replace(old, new))


def test_two_cations_of_one_name_are_no_pdb_file_and_no_second_model(tmp_path):
    row = "ATOM 1 I ION 1 {} 0.000 0.000 1.00 3.00\n"
    (tmp_path / "a.pqr").write_text(row.format(0.0) + row.format(BOHR))
    assert read_charges(tmp_path / "a.pqr") == [[1, 0, 0, 0], [1, 1, 0, 0]]


ROW_FORMS = {
    "xyz": "3\n\n{}",
    "psi4": "0 1\n{}",
    "gaussian": GAUSSIAN + "{}",
    "orca": "* xyz 0 1\n{}*",
    "q-chem": "$molecule\n0 1\n{}$end",
}


@given(
    form=st.sampled_from(list(ROW_FORMS.values())),
    row=st.integers(0, 2),
    place=st.integers(0, 4),
    stray=st.sampled_from(["1.0", "6.0", "0", "-1", "2", "+", "+0.18", "x", "=", "\n", "\n\n"]),
)
def test_a_stray_word_never_changes_the_molecule(form, row, place, stray):
    clean = "O 0.1 0.2 0.3\nH 0.1 0.957 0.887\nH 0.1 -0.557 0.887\n"
    rows = [line.split() for line in clean.splitlines()]
    rows[row].insert(place, stray)
    try:
        found = read(form.format("".join(" ".join(words) + "\n" for words in rows)))
    except InputError:
        return
    assert found["geometry"] == read(form.format(clean))["geometry"]


FIRST = "ATOM      1  N   ALA A   1       0.000   0.000   2.000  0.5000 1.8240\n"
SECOND = "HETATM    2  O   HOH A   2    -100.500-200.250   3.000 -0.5000 1.6612\n"
ROWS = "0.5 0 0 2\n-0.5 -100.5 -200.25 3\n"
XYZQ = "0 0 2 0.5\n-100.5 -200.25 3 -0.5\n"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.pqr", FIRST + "  " + SECOND),
        ("a.pqr", FIRST + SECOND.lower()),
        ("a.pqr", "\ufeff" + FIRST + "TER\n\ufeff" + SECOND),
        ("a.pqr", "MODEL 1\n" + (FIRST + SECOND).replace("\n", "           N\n") + "ENDMDL\nEND"),
        ("a.pqr", FIRST.replace("0.5000", "5.0D-1") + SECOND),
        ("a.txt", ROWS.replace("0.5 0", "5.0D-01 0")),
        ("a.txt", "# x y z q\n" + XYZQ),
        ("a.txt", "2 # X (A), Y (A), Z (A), charge (e)\n" + XYZQ),
        ("a.csv", '"x","y","z","q"\n' + XYZQ.replace(" ", ",")),
        ("a.txt", "# point charges from water.xyz: q x y z\n" + ROWS.replace(" ", ";")),
        ("a.txt", "units angstrom\n# converted from bohr\n" + ROWS),
    ],
)
def test_charges_as_people_write_them(tmp_path, name, text):
    (tmp_path / name).write_text(text, encoding="utf-8")
    expected = np.array([[0.5, 0, 0, 2], [-0.5, -100.5, -200.25, 3]]) / [1, BOHR, BOHR, BOHR]
    assert read_charges(tmp_path / name) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "text", "line", "cause"),
    [
        ("a.pqr", (FIRST + SECOND) * 2, 3, "second model"),
        ("a.pqr", FIRST + "END\n" + SECOND, 2, "second model"),
        ("a.pqr", FIRST + SECOND.replace("-0.5000 1.6612", "1.6612 -0.5000"), 2, "radius is neg"),
        ("a.pqr", mol_block("O", Chem.MolToPDBBlock), 1, "occupancies of a PDB"),
        ("a.pqr", FIRST.replace("\n", " 0.3\n"), 1, "ends in x, y, z"),
        ("a.pqr", FIRST + SECOND.replace("HETATM", "HETAM"), 2, "neither ATOM nor HETATM"),
        ("a.pqr", "REMARK in bohr\n" + FIRST, 1, "speaks of bohr"),
        ("a.txt", "# in bohr\n" + ROWS, 1, "speaks of bohr"),
        ("a.txt", "# x y z value\n" + XYZQ, 1, "not one column q"),
        ("a.txt", ROWS + "# x y z q\n" + XYZQ, 3, "order is given again"),
        ("a.txt", ROWS + "units bohr\n", 3, "too late"),
        ("a.txt", ("2\n" + ROWS) * 2, 4, "count is given again"),
        ("a.txt", "0,5 1,5\n", 1, "decimal mark"),
        ("a.csv", "0.5,0.0,0.0,2.0\n#N/A,0.0,0.0,3.0\n", 2, "spreadsheet's error"),
        ("a.txt", "1_0 0 0 2\n", 1, "four finite numbers"),
    ],
)
def test_charges_that_are_not_understood_name_their_line(tmp_path, name, text, line, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=rf"line {line}: .*{cause}"):
        read_charges(tmp_path / name)
