"""Ground states whose first stationary point is not the lowest."""

import pytest
from molecules import C1, twisted_ethylene

from psi4_elda import run


@pytest.mark.parametrize("symmetry", ["", C1])
@pytest.mark.parametrize(
    ("molecule", "basis", "energy"),
    [
        ("H\nF 1 3.8", "6-31g", -99.48082),
        ("Li\nH 1 7", "cc-pvdz", -7.79293),
        ("Li\nF 1 6", "6-31g", -106.41726),
    ],
)
def test_a_long_bond_is_not_ionic(molecule, basis, energy, symmetry):
    assert run(molecule + symmetry, basis).ground.energy == pytest.approx(energy, abs=2e-5)


def test_ethylene_twisted_by_exactly_90_degrees(tmp_path):
    nearly = run(twisted_ethylene(89.999), "6-31g", "triplet homo -> lumo")
    for _ in ("solved", "read back"):
        exactly = run(
            twisted_ethylene(90) + C1, "6-31g", "triplet homo -> lumo", checkpoint=tmp_path
        )
        assert exactly.ground.energy == pytest.approx(nearly.ground.energy, abs=2e-5)
        assert exactly.states[0].energy == pytest.approx(nearly.states[0].energy, abs=2e-5)
        assert exactly.states[0].mulliken_irrep == nearly.states[0].mulliken_irrep
        assert not any("lower symmetry" in warning for warning in exactly.warnings)


def test_a_lower_solution_that_the_point_group_forbids_is_named():
    result = run(twisted_ethylene(90) + "\nsymmetry c2v", "6-31g")
    assert any("lower symmetry lies at least" in warning for warning in result.warnings)
