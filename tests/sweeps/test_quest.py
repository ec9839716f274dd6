"""Reading and pairing, on a checkout in QUESTDB's layout. Its energies are made up."""

import json

import pytest
from checkouts import add, entry, quest, write
from molecules import AMMONIA, CARBON_MONOXIDE, WATER, geometry, turned

import psi4_elda
from psi4_elda.benchmarks.quest.axes import in_our_axes
from psi4_elda.benchmarks.quest.database import read_entry, read_set
from psi4_elda.benchmarks.quest.pairing import pair_states, probes
from psi4_elda.benchmarks.quest.report import summarise
from psi4_elda.benchmarks.quest.symmetry import Terms
from psi4_elda.cli import main

# From QUESTDB (Loos and co-workers, CC BY-SA 4.0), rounded.
CYANOFORMALDEHYDE = """C -0.4845 0 -0.6484
C -0.0058 0 0.7383
N 0.3396 0 1.8459
O 0.2690 0 -1.5893
H -1.5727 0 -0.7544"""
DIAZIRINE = """C 0 0 -0.1413
H 0 0.9308 -0.6806
H 0 -0.9308 -0.6806
N 0.6142 0 1.2022
N -0.6142 0 1.2022"""


def test_untidy_labels(tmp_path):
    labels = ["^1B_{2u}   ", "^3Pi_u", "^1A^'' [F] ", "^1\\Sigma_g^+", "^3B_{3u}"]
    entries = [entry(k, s, "R", "p3s ", 5) for k, s in zip(labels, [1, 3, 1, 1, 1], strict=True)]
    molecule = add(tmp_path, "Ion", "Li 0 0 0", entries, "_1", "CC3, Charge: +1")
    assert [s.symmetry for s in molecule.states] == ["B2u", "Πu", "A''", "Σg+", "B3u"]
    assert [bool(s.problem) for s in molecule.states] == [False, False, True, False, False]
    assert [bool(s.note) for s in molecule.states] == [False] * 4 + [True]
    assert molecule.schema["molecular_charge"] == 1


def relabelled(root, atoms, states):
    """Our term for each "B1 npi", or None where the axes are not settled."""
    pairs = [state.split() for state in states]
    molecule = add(root, "Flat", atoms, [entry(f"^1{t}", 1, "V", kind, 5) for t, kind in pairs])
    terms = Terms(molecule.schema["symbols"], molecule.schema["geometry"])
    return [None if s.problem else s.symmetry for s in in_our_axes(molecule.states, terms)]


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(
    ("name", "states", "expected"),
    [
        ("tetrazine", ["B3u npi", "B2u ppi", "B1g npi"], ["B3u", "B2u", "B1g"]),
        # With z normal to the plane, x and y could lie either way.
        ("tetrazine", ["B1u npi", "B2u ppi", "B1g ppi", "Au npi"], ["B3u", None, "B3g", "Au"]),
        # One odd label among many turns no axis.
        ("tetrazine", ["B3u npi", "B1u ppi", "B3u ppi"], ["B3u", "B1u", "B3u"]),
        ("ethylene", ["B1u ppi", "B3u p3s"], ["B1u", "B3u"]),
        # As in silylidene, the π* orbital of a chain may lie in the plane.
        ("formaldehyde", ["B2 npi"], ["B2"]),
        ("water", ["B1 n3s"], ["B1"]),  # its lone pair is out of the plane
        ("nitrobenzene", ["B2 npi", "B1 ppi", "A1 ppi"], ["B1", "B2", "A1"]),
        ("twisted-phenylpyrrole", ["B2 ppi", "A2 ppi"], [None, "A2"]),
    ],
)
def test_axes_come_from_the_types_in_any_orientation(tmp_path, name, states, expected, seed):
    assert relabelled(tmp_path, turned(geometry(name), seed, decimals=7), states) == expected


def test_a_pi_hole_may_lie_in_the_plane_of_a_triple_bond(tmp_path):
    entries = [entry("^1A''", 1, "V", kind, energy) for kind, energy in (("npi", 4), ("ppi", 6))]
    molecule = add(tmp_path, "Nitrile", CYANOFORMALDEHYDE, entries)
    first, second = paired(molecule, CYANOFORMALDEHYDE, "6-31g")
    # Both end in the carbonyl's π* orbital, from orbitals in the plane.
    assert first.promotion == "12a' -> 3a''"
    assert second.promotion == "11a' -> 3a''"


def test_a_type_that_contradicts_its_term_is_not_paired(tmp_path):
    molecule = add(tmp_path, "Glyoxal", geometry("glyoxal"), [entry("^1A_u", 1, "V", "ppi", 3)])
    assert "contradict" in paired(molecule, geometry("glyoxal"), "sto-3g")[0]


@pytest.mark.parametrize("swaps_x_and_y", [False, True])
def test_diazirine_whose_two_planes_hold_as_many_atoms(tmp_path, swaps_x_and_y):
    rows = [line.split() for line in DIAZIRINE.splitlines()]
    atoms = "\n".join(f"{s} {y} {x} {z}" for s, x, y, z in rows) if swaps_x_and_y else DIAZIRINE
    add(tmp_path, "Diazirine", atoms, [entry("^3B_1", 3, "V", "npi", 3.5)])
    (row,) = quest(tmp_path, "--basis", "sto-3g", "--compare", "none")["rows"]
    assert row["promotion"] == "triplet homo -> lumo"


def test_a_folder_grows_and_is_paired_afresh(tmp_path):
    peers = {"CC2": 7.25, "CCSD": 7.5, "ADC(2)": "n.d."}
    entries = [entry("^1B_1", 1, "V", "nsi", 7.0) | peers, entry("^1A_2", 1, "R", "n3p", 9.0)]
    add(tmp_path, "Water", WATER, entries)
    flags = ["--basis", "sto-3g", "--compare", "none", "--valence"]
    summary = quest(tmp_path, *flags)
    (row,) = summary["rows"]
    assert (row["tdlda_ev"], row["mom_ev"], row["adc2_ev"], row["safe"]) == (None,) * 4
    assert summary["statistics"]["shared singles"]["cc2_ev"]["mean_signed"] == 0.25
    stored = psi4_elda.load(tmp_path / "out/tasks/Water_states.json")
    assert stored.tdlda is None and stored.states[0].mom_energy is None

    # Earlier releases stored the same tasks, and rows with no mark of their rules.
    del row["pairing_rules"]
    write(tmp_path, "out/summary.json", json.dumps(summary))
    times = {path: path.stat().st_mtime_ns for path in (tmp_path / "out/tasks").iterdir()}
    (grown,) = quest(tmp_path, *flags, "--xc", "hf")["rows"]
    assert times == {path: path.stat().st_mtime_ns for path in times}
    assert grown["pairing_rules"] == 2 and grown["elda_ev"] == row["elda_ev"] != grown["hf_ev"]


def test_the_layouts_of_the_other_sets(tmp_path):
    metal = {"State": "^2Sigma^+", "Spin": 2, "Type": "4s3d", "TBE/AVTZ": 2.5, "U-CC2": 2.75}
    add(tmp_path, "ScO", "Sc 0 0 0\nO 0 0 1.7", [metal, metal | {"Special ?": "GD"}], subset="TM")
    single, double = read_set(tmp_path, "tm")[0].states
    assert (single.symmetry, single.kind, single.problem) == ("Σ+", "other", "")
    assert single.peers == (("cc2_ev", 2.75),) and "double" in double.problem

    states = [entry("^1B_1", 1, "R", "n3s", energy) for energy in (7.0, 11.0)]
    add(tmp_path, "Heavy_water", WATER, states)
    add(tmp_path, "Ammonia", AMMONIA, states)
    diet = [entry("^1B_1 ", 1, "R", "n3s", e) | {"Molecule": "Heavy water "} for e in (11.0, 12.0)]
    write(tmp_path, "data/diet/diet_subset_50.json", json.dumps(diet))
    (molecule,) = read_set(tmp_path, "diet")
    marks = [(state.is_reported, bool(state.problem)) for state in molecule.states]
    assert marks == [(False, False), (True, False), (True, True)]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--compare", "none", "mom"], "not both"),
        (["--set", "dips", "--compare", "mom"], "for excitations"),
        (["--set", "bio"], "no data/json/BIO"),
    ],
)
def test_bad_flags_are_refused_before_any_work(tmp_path, capsys, flags, words):
    assert main(["quest", str(tmp_path), "--output", str(tmp_path / "out"), *flags]) == 2
    assert words in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_benzenes_terms_share_their_promotions(tmp_path):
    entries = [entry("^1B_{2u}", 1, "V", "ppi", 5), entry("^1E_{1u}", 1, "V", "ppi", 7)]
    found = paired(
        add(tmp_path, "Ring", geometry("benzene"), entries), geometry("benzene"), "sto-3g"
    )
    assert "B2u" in found[0].term.split("/") and "E1u" in found[1].term.split("/")


def paired(molecule, atoms, basis):
    states = probes(molecule, psi4_elda.run(atoms, basis))
    result = psi4_elda.run(atoms, basis, states)
    by_label = {state.label.replace("triplet", "singlet"): state for state in result.states}
    return [pair.problem or by_label[pair.label] for pair in pair_states(molecule, result)]


def test_a_linear_molecule_is_paired_by_term(tmp_path):
    entries = [entry("^1\\Pi", 1, "V", "npi", 8), entry("^1\\Delta", 1, "V", "ppi", 10)]
    pi, delta = paired(add(tmp_path, "CO", CARBON_MONOXIDE, entries), CARBON_MONOXIDE, "6-31g")
    assert pi.term == "Π" and pi.label.startswith("triplet homo ->")
    assert "Δ" in delta.term.split("/")


def test_a_degenerate_state_is_told_from_a_symmetric_one(tmp_path):
    entries = [entry(k, 1, "M", "n3p", e) for k, e in (("^1A_1", 6), ("^1E", 8), ("^1A_1", 9))]
    found = paired(add(tmp_path, "Ammonia", AMMONIA, entries), AMMONIA, "6-31+g")
    assert [len(state.degenerate_partners) for state in found] == [0, 1, 0]
    assert found[0].energy < found[1].energy < found[2].energy


def test_the_sweep_pairs_by_character_and_lists_the_rest(tmp_path, capsys):
    entries = [
        entry("^1A_2", 1, "R", "n3p", 3.0),  # below the valence state, so order alone would fail
        entry("^1A_2", 1, "V", "npi", 4.0),
        entry("^1A_1", 1, "V", "ppi", 9.0),
        entry("^1A_1", 1, "V", "dou", 10.0),
        entry("^1A'' [F]", 1, "V", "npi", 12.0),
        entry("^3B_2", 3, "R", "n3s", 7.0),
    ]
    add(tmp_path, "Formaldehyde", geometry("formaldehyde"), entries, "_1")
    add(tmp_path, "Broken", "He 0 0 0", [{"State": "^1A"}])
    add(tmp_path, "Large", geometry("glyoxal"), entries)
    flags = ["--basis", "6-31+g", "--max-size", "2", "--workers", "1", "--threads", "1"]
    assert main(["quest", str(tmp_path), "--output", str(tmp_path / "out"), *flags]) == 1
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    rydberg, valence, compact, double, emission, triplet = summary["rows"]
    assert rydberg["size_change_au"] > 10 > valence["size_change_au"]
    assert [row["promotion"] for row in (valence, compact, double, emission, triplet)] == [
        "singlet homo -> lumo",
        "singlet homo-1 -> lumo",
        "singlet homo^2 -> lumo^2",
        None,
        "triplet homo -> lumo+1",
    ]
    assert double["tdlda_ev"] is None and double["mom_ev"] < double["elda_ev"]
    errors = summary["statistics"]["singlet n → π*"]
    for method in ("elda_ev", "tdlda_ev", "mom_ev"):
        assert errors[method]["mean_signed"] == pytest.approx(valence[method] - 4.0)
    assert "state 1 needs" in summary["failures"]["Broken"]
    assert "Formaldehyde 1A'' (12.00 eV): an emission" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "file", "atoms", "charge"),
    [
        ("Carbon_dioxyde", "carbon_dioxide", "He 0 0 0", 0),
        ("Indacene_C2h", "indacene_1", "He 0 0 0", 0),
        ("Pentalene_D2h", "pentalene_2", "He 0 0 0", 0),
        ("Phenyl-pyrrole_twisted", "phenyl-pyrrole_2", "He 0 0 0", 0),
        ("Phenolate", "phenolate", "H 0 0 0", -1),
        ("Pyridinium", "pyridinium", "Li 0 0 0", 1),
    ],
)
def test_names_and_charges_that_the_files_do_not_give(tmp_path, name, file, atoms, charge):
    add(tmp_path, file, atoms, [])
    path = tmp_path / f"data/json/MAIN/{name}.json"
    path.write_text(json.dumps([entry("^1A", 1, "V", "ppi", 5)]))
    schema = read_entry(tmp_path, path).schema
    assert (schema["molecular_charge"], schema["molecular_multiplicity"]) == (charge, 1)


def test_spins_that_do_not_fit_the_geometrys_electrons(tmp_path):
    assert "do not fit" in add(tmp_path, "Ion", "Li 0 0 0", [entry("^1S", 1, "V", "ppi", 5)]).error


def test_a_double_that_mixes_terms_is_not_replaced_by_a_higher_one(tmp_path):
    entries = [entry("^1\\Delta_g", 1, "V", "dou", 2.1), entry("^1\\Sigma_g^+", 1, "V", "dou", 2.4)]
    atoms = "C 0 0 0\nC 0 0 1.248"
    delta, sigma = paired(add(tmp_path, "C2", atoms, entries), atoms, "cc-pvdz")
    assert delta.term == "Δg" and "mixes terms" in sigma


def test_a_double_with_two_holes_is_paired(tmp_path):
    entries = [entry("^1B_1", 1, "V", "dou", 20)]
    (found,) = paired(add(tmp_path, "Water", WATER, entries), WATER, "6-31g")
    assert found.label == "singlet homo-1, homo -> lumo^2"


def test_a_radicals_state_is_not_paired_past_one_that_is_left_out(tmp_path):
    entries = [entry("^2B_1", 2, "V", "", 1.2), entry("^2A_2", 2, "V", "", 6.4)]
    atoms = "B 0 0 0\nH 0 1.07 0.51\nH 0 -1.07 0.51"
    low, high = paired(add(tmp_path, "BH2", atoms, entries), atoms, "cc-pvdz")
    assert low.label == "doublet homo -> lumo"
    assert "leaves out" in high


def test_the_report_marks_gx24_as_unverified():
    summary = summarise([], {"elda": {}, "gx24": {}, "pbe0": {}}, "sto-3g")
    assert summary.text.count("GX24 (unverified)") == 3 and "PBE0 (" not in summary.text
    assert "GX24 is unverified against its paper" in summary.text
    assert "GX24 (unverified)" in summary.figure.axes[0].get_legend_handles_labels()[1]
