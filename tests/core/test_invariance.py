import subprocess
import sys

import numpy as np
import psi4
import pytest
import qcelemental
from molecules import AMMONIA, C1, CARBON_MONOXIDE, EV, OXYGEN, WATER, geometry
from scipy.spatial.transform import Rotation

from psi4_elda import ConvergenceError, run

METHANE = "C 0 0 0\nH .63 .63 .63\nH -.63 -.63 .63\nH -.63 .63 -.63\nH .63 -.63 -.63"
BENZENE = "\n".join(
    f"{symbol} {radius * np.cos(k * np.pi / 3):.10f} {radius * np.sin(k * np.pi / 3):.10f} 0"
    for symbol, radius in (("C", 1.39), ("H", 2.47))
    for k in range(6)
)
SINGLES = ["singlet homo -> lumo", "singlet homo-1 -> lumo", "triplet homo -> lumo+1"]
STATES = [*SINGLES, "singlet homo^2 -> lumo^2", "singlet homo^2 -> lumo, lumo+1"]
CASES = {
    "water": (WATER, "cc-pvdz", STATES),
    "formaldehyde": (geometry("formaldehyde"), "6-31g*", STATES),
    "carbon monoxide": (CARBON_MONOXIDE, "cc-pvdz", STATES),
    "nitrogen": ("N 0 0 0\nN 0 0 1.1", "cc-pvdz", STATES),
    "ammonia": (AMMONIA, "6-31g", SINGLES),
    "methane": (METHANE, "6-31g", SINGLES[:2]),
    "benzene": (BENZENE, "sto-3g", SINGLES),
    "oxygen": (OXYGEN, "cc-pvdz", ["singlet"]),
}


def scrambled(molecule, seed):
    """Rotated, shifted and reordered, with six decimals, and held in that frame."""
    rng = np.random.default_rng(seed)
    rows = [line.split() for line in molecule.splitlines()]
    atoms = [row for row in rows if len(row) == 4]
    positions = np.array([row[1:] for row in atoms], dtype=float)
    positions = Rotation.random(random_state=seed).apply(positions) + rng.normal(size=3)
    lines = [" ".join(row) for row in rows if len(row) == 2]
    for k in rng.permutation(len(atoms)):
        lines.append(atoms[k][0] + "".join(f" {x:.6f}" for x in positions[k]))
    return "\n".join([*lines, "no_com", "no_reorient"])


@pytest.mark.parametrize("name", CASES)
def test_same_in_c1_and_in_any_frame(name):
    molecule, basis, states = CASES[name]
    expected = run(molecule, basis, states)
    for variant in (molecule + C1, scrambled(molecule, seed=len(name))):
        result = run(variant, basis, states)
        assert result.molecule.point_group == "C1" != expected.molecule.point_group
        assert result.ground.energy == pytest.approx(expected.ground.energy, abs=0.005 / EV)
        for state, other in zip(result.states, expected.states, strict=True):
            assert state.energy == pytest.approx(other.energy, abs=0.005 / EV)
            assert state.oscillator_strength == pytest.approx(other.oscillator_strength, abs=1e-3)
            for key in ("mulliken_irrep", "term", "pure_term", "degenerate_partners"):
                assert getattr(state, key) == getattr(other, key)


def test_every_kind_of_molecule_argument(tmp_path):
    (path := tmp_path / "water.xyz").write_text(f"3\n\n{WATER}\n")
    sources = [psi4.geometry(WATER), qcelemental.models.Molecule.from_data(WATER), path, str(path)]
    energies = [run(source, "sto-3g").ground.energy for source in sources]
    assert energies == pytest.approx([run(WATER, "sto-3g").ground.energy] * 4, abs=1e-8)


def test_a_process_remembers_nothing(tmp_path):
    jobs = [(WATER, "cc-pvdz", "pk"), (OXYGEN, "6-31g*", "disk_df"), (AMMONIA, "cc-pvdz", "pk")]
    for molecule, basis, scf_type in jobs:
        with pytest.raises(ConvergenceError):
            run(molecule, basis, options={"scf_type": scf_type, "maxiter": 1})
        call = f"run({molecule!r}, {basis!r}, 'triplet', options={{'scf_type': {scf_type!r}}})"
        script = f"from psi4_elda import run; print({call}.states[0].energy)"
        fresh = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
        here = run(molecule, basis, "triplet", options={"scf_type": scf_type}).states[0].energy
        assert here == pytest.approx(float(fresh.split()[-1]), abs=1e-10)
