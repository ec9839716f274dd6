"""Geometry files as people save them, and those that must be refused."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from molecules import ROOT, WATER
from qcelemental import periodictable
from qcelemental.models import Molecule

import psi4_elda
from psi4_elda import InputError
from psi4_elda.reading import read_molecule, resolve_molecule
from psi4_elda.reading.schema import molecule_schema, read_task
from psi4_elda.reading.text import MAX_BYTES, TextFile

ATOMS = "O 0.0 0.0 0.0\nH 0.0 0.757 0.587\nH 0.0 -0.757 0.587\n"
CLEAN = "3\nwater\n" + ATOMS
BOHR = 0.529177210903


def read(text):
    return read_molecule(TextFile("m.xyz", text))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    text = CLEAN.replace("water", "water, in Å").replace("\n", newline)
    (tmp_path / "m.xyz").write_bytes(text.encode(encoding))
    assert resolve_molecule(tmp_path / "m.xyz") == ATOMS.strip()


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(" ", "\t"),
        CLEAN.replace(" ", "\xa0").replace("-", "−"),
        CLEAN.replace(" ", ", "),
        CLEAN.lower(),
        CLEAN.replace("O ", "8 ").replace("H ", "1 "),
        CLEAN.replace("O ", "O1 ").replace("H ", "H2 "),
        "\n\n" + CLEAN.replace("\n", "\n \n"),
        "3\nwater\n" + ATOMS.replace("\n", " -0.4 any\n"),
        CLEAN.replace("0.757", "7.57D-01").replace("0.587", ".0587d+1"),
        "3\n\n" + ATOMS,
        "3\n" + ATOMS,
        "3\n12\n" + ATOMS,
        "3\nstep 1 0.5 -76.2\n" + ATOMS,
        "3\ni 1 0.5 -76.2 0.1\n" + ATOMS,
        "3\ngdb 3\t799.58\t437.9\t282.9\n" + ATOMS + "1671.4\t3803.6\nO\tO\nInChI=1S/H2O/h1H2",
        CLEAN.replace("0.757", "7.57*^-1"),
        "water\n" + ATOMS,
        "H2O\n" + ATOMS,
        "# water\n" + ATOMS,
        ATOMS,
        "molecule water {\n" + ATOMS.lower() + "}\n# the end",
    ],
)
def test_harmless_variations(text):
    assert read(text) == ATOMS.strip()


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("4\nwater\n" + ATOMS, 1, "count is 4, but 3 atoms"),
        ("2\nwater\n" + ATOMS, 1, "count is 2, but 3 atoms"),
        ("2\n" + ATOMS, 1, "count is 2, but 3 atoms"),
        (CLEAN.replace(".", ","), 3, "decimal"),
        (CLEAN.replace(".", ",").replace(" ", ","), 3, "decimal"),
        ("0 1\n" + ATOMS.replace("0.757", "0,757"), 3, "decimal"),
        ("O\nH 1 0,96", 2, "decimal"),
        (CLEAN + CLEAN, 6, "second frame"),
        (CLEAN.replace("-0.757", "0.757"), 5, "overlaps the atom of line 4"),
        ("0 1\n" + ATOMS + "--\n" + ATOMS, 6, "overlaps the atom of line 2"),
        (CLEAN.replace("O ", "Qq "), 3, "'Qq' is not an element"),
        (CLEAN.replace("0.757", "nan"), 4, "'nan' is not a coordinate"),
        (CLEAN.replace("0.757", "1e999"), 4, "not a coordinate"),
        (CLEAN.replace(" 0.587", ""), 4, "x, y and z"),
        ("O 0.0 0.0\nH 0 0 1\nH 0 1 0", 1, "title or an atom"),
        ("O 8.0 0.0 0.0 0.0\nH 1.0 0.0 0.0 1.0", 1, "charge or a flag"),
        ("O 0 0.0 0.0 0.0\nH -1 0.0 0.0 1.0", 1, "charge or a flag"),
        (CLEAN.replace("water", "in Bohr"), 2, "speaks of bohr"),
        (CLEAN.replace("water", "charge=0.5"), 2, "whole numbers"),
        (CLEAN.replace("water", "0 2"), 2, "impossible"),
        (CLEAN.replace("water", "spin=3"), 2, "S, 2S or 2S"),
        (CLEAN.replace("water", "spin: 1/2"), 2, "S, 2S or 2S"),
        (CLEAN.replace("water", "water cation"), 2, "gives no charge"),
        (CLEAN.replace("water", "the lowest triplet"), 2, "gives no multiplicity"),
        (CLEAN.replace("water", "1 2 charge=0"), 2, "two values"),
        (CLEAN.replace("water", "Properties=species:S:1:forces:R:3:pos:R:3"), 2, "columns"),
        ("molecule {\n" + ATOMS + "}\nset basis sto-3g", 6, "would be ignored"),
        ("molecule {\n" + ATOMS, 1, "block needs"),
        ("501\nlarge\n" + ATOMS, 1, "limit is 500 atoms"),
        ("".join(f"H 0 0 {z}\n" for z in range(600)), 501, "limit is 500 atoms"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_what_is_ambiguous_names_its_file_and_line(text, line, cause):
    with pytest.raises(InputError, match=rf"^m\.xyz, line {line}: .*{cause}"):
        read(text)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"0\nnothing\n", "has no atoms"),
        (b" " * (MAX_BYTES + 1), "limit of 1 MiB"),
        (b"PK\x03\x04\0\x01binary data", "not a text file"),
        (b'{"molecule": {}}', "is JSON"),
        (b"0 2\n" + ATOMS.encode(), "not a valid Psi4 molecule"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_files_that_hold_no_molecule(tmp_path, content, cause):
    (tmp_path / "m.xyz").write_bytes(content)
    with pytest.raises(InputError, match=rf"m\.xyz .*{cause}"):
        resolve_molecule(str(tmp_path / "m.xyz"))


@pytest.mark.parametrize("name", ["missing.xyz", "some/folder/file", "water", "my water.mol"])
def test_a_missing_file_is_named(name):
    with pytest.raises(InputError, match=f"Cannot read {name}: No such file"):
        psi4_elda.run(name, basis="sto-3g")


@pytest.mark.parametrize("text", ["He", "He 0 0 0", "He 0.0 0.0 1.e0", "He 0 0 0 # a/b.c", WATER])
def test_a_molecule_string_is_left_alone(text):
    assert resolve_molecule(text) is text


@pytest.mark.parametrize(
    ("comment", "expected"),
    [
        ("0 3", (0, 3)),
        ("CC3, Charge: +1", (1, 2)),
        ("charge=-2 mult=3", (-2, 3)),
        ("7-18-5", (0, 1)),
        ("1 2 H2O", (1, 2)),
        ("total_charge=1", (1, 2)),
        ("charge 1 multiplicity 2", (1, 2)),
        ('{"charge": -1, "uhf": 3}', (-1, 4)),
        ("net charge: 2+, 2S+1=3", (2, 3)),
        ("the triplet, spin=2 multiplicity=3", (0, 3)),
        ("spin=0, a charge-transfer complex with Mulliken charges", (0, 1)),
        ("Properties=species:S:1:pos:R:3:charge:R:1 energy=-76.2", (0, 1)),
        ("1 0.5 -76.2", (0, 1)),
    ],
)
def test_the_comment_gives_charge_and_multiplicity(comment, expected):
    schema = molecule_schema(read(CLEAN.replace("water", comment)))
    assert (schema["molecular_charge"], schema["molecular_multiplicity"]) == expected


def test_bohr_after_the_count():
    assert molecule_schema(read("3 bohr\nin bohr\n" + ATOMS))["geometry"][4] == 0.757


def test_psi4_directives_and_ghosts_reach_the_schema():
    text = "1 2\n" + ATOMS + "@He 0 0 3D0\nunits bohr\nsymmetry c1\nno_com\nno_reorient"
    schema = molecule_schema(read(text))
    assert schema["real"] == [True, True, True, False]
    assert schema["geometry"][-1] == 3
    assert (schema["molecular_charge"], schema["molecular_multiplicity"]) == (1, 2)
    assert (schema["fix_symmetry"], schema["fix_com"], schema["fix_orientation"]) == ("c1", 1, 1)


def test_a_z_matrix_with_variables():
    oxygen, *hydrogens = np.reshape(
        molecule_schema(read("O\nH 1 r\nH 1 r 2 90\n\nr = 0.96"))["geometry"], (3, 3)
    )
    bonds = (hydrogens - oxygen) * BOHR
    assert bonds @ bonds.T == pytest.approx(0.96**2 * np.eye(2), abs=1e-7)


def test_run_takes_an_untidy_file(tmp_path):
    (tmp_path / "w.xyz").write_bytes(CLEAN.lower().replace("\n", "\r\n").encode("utf-16"))
    energies = [psi4_elda.run(m, "sto-3g").ground.energy for m in (tmp_path / "w.xyz", WATER)]
    assert energies[0] == pytest.approx(energies[1], abs=1e-10)


def test_every_example_geometry_is_read():
    paths = list((ROOT / "input_files" / "geometries").glob("*.xyz"))
    counts = [len(molecule_schema(resolve_molecule(path))["symbols"]) for path in paths]
    assert paths and counts == [int(path.read_text().split()[0]) for path in paths]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"a": 1,\n"b": }', "line 2: bad JSON"),
        ('{"a": 1,\n"b": "\ufffd"}', "line 2: this is not UTF-8"),
        ('{"a": 1, "a": 2}', "'a' twice"),
        ('[{"molecule": {}}]', "not one QCSchema task"),
        ('{"symbols": ["He"]}', "needs an object 'molecule'"),
        ('{"model": {}, "molecule": {"symbols": [' + '"H",' * 500 + '"H"]}}', "limit is 500"),
        ('{"a":' * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value[:24],
)
def test_bad_tasks(text, cause):
    with pytest.raises(InputError, match=cause):
        read_task(TextFile("t.json", text))


@given(
    atoms=st.lists(
        st.tuples(st.integers(1, 54), st.tuples(*[st.integers(-900, 900)] * 3)),
        min_size=1,
        max_size=8,
        unique_by=lambda atom: atom[1],
    ),
    spelling=st.sampled_from([str, periodictable.to_E, lambda z: periodictable.to_E(z).upper()]),
    number=st.sampled_from([repr, "{:+.6f}".format, lambda x: f"{x:.8E}".replace("E", "D")]),
    gap=st.sampled_from([" ", "\t", "   ", ";", ", "]),
    end=st.sampled_from(["\n", "\r\n", " \n\n"]),
    header=st.sampled_from(["", "a title\n", "{}\n", "{}\n\n", " {} \na title\n"]),
)
def test_any_way_of_writing_gives_the_same_atoms(atoms, spelling, number, gap, end, header):
    rows = [[spelling(z), *(number(k / 8) for k in place)] for z, place in atoms]
    text = header.format(len(atoms)) + end.join(gap.join(row) for row in rows)
    schema = molecule_schema(read(text))
    assert schema["symbols"] == [periodictable.to_E(z) for z, _ in atoms]
    expected = np.ravel([place for _, place in atoms]) / 8 / BOHR
    assert schema["geometry"] == pytest.approx(expected, rel=1e-8)


@given(
    original=st.sampled_from([CLEAN, ATOMS, "molecule {\n0 1\n" + ATOMS + "}", "O\nH 1 r\nr = 1"]),
    start=st.integers(0, 70),
    length=st.integers(0, 6),
    damage=st.text("OHx@019 .,;-=#{}\n²٣", max_size=4),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(original, start, length, damage):
    try:
        schema = molecule_schema(read(original[:start] + damage + original[start + length :]))
    except InputError as error:
        assert "m.xyz" in str(error) or "not valid" in str(error)
    else:
        assert len(schema["geometry"]) == 3 * len(schema["symbols"]) > 0


def test_a_cell_is_not_used_and_says_so():
    comment = 'Lattice="9.0 0.0 0.0 0.0 9.0 0.0 0.0 0.0 9.0" Properties=species:S:1:pos:R:3'
    with pytest.warns(psi4_elda.EldaWarning, match="periodic cell"):
        assert read(CLEAN.replace("water", comment)) == ATOMS.strip()


def test_qcelementals_own_file_keeps_its_charge(tmp_path):
    Molecule.from_data("-1 1\nO 0 0 0\nH 0 0 0.96").to_file(str(tmp_path / "x.xyz"))
    result = psi4_elda.run(tmp_path / "x.xyz", "sto-3g")
    assert result.ground.energy == pytest.approx(-73.802377, abs=2e-6)
    assert "HO, charge -1, multiplicity 1, basis sto-3g, functional cofe" in result.describe()


def test_keywords_settle_an_ambiguous_comment(tmp_path):
    (tmp_path / "m.xyz").write_text(CLEAN.replace("water", "cation, spin=1"))
    result = psi4_elda.run(tmp_path / "m.xyz", "sto-3g", charge=1, multiplicity=2)
    assert (result.molecule.charge, result.molecule.multiplicity) == (1, 2)


def test_bonds_so_short_that_the_unit_must_be_wrong():
    assert "Check the unit" in psi4_elda.run(WATER + "\nunits bohr", "sto-3g").warnings[0]
    assert not psi4_elda.run("H 0 0 0\nH 0 0 0.6", "sto-3g").warnings
