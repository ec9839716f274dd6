import re

import psi4
import pytest
from molecules import C1, geometry

from psi4_elda import ResourceError, run

STATES = ["singlet homo -> lumo", "singlet homo^2 -> lumo^2"]


def energies(**options):
    result = run(geometry("formaldehyde") + C1, "aug-cc-pvdz", STATES, options=options)
    return [state.energy for state in (result.ground, *result.states)]


def test_the_least_memory_is_named_and_gives_the_same_energies(printed):
    expected = energies()
    assert "MEM_DF" in printed()
    assert "100% of basis values stored" in printed()
    psi4.core.set_memory_bytes(2**20, True)
    with pytest.raises(ResourceError, match=r"needs at least \d+ MiB") as refusal:
        energies()
    needed = int(re.search(r"at least (\d+)", str(refusal.value))[1])
    psi4.core.set_memory_bytes(needed * 2**20, True)
    assert energies() == pytest.approx(expected, abs=1e-8)
    assert "DISK_DF" in printed()
    assert int(re.findall(r"(\d+)% of basis values stored", printed())[-1]) < 10
    with pytest.raises(ResourceError, match="set scf_type df"):
        energies(scf_type="mem_df")


def test_two_threads_give_the_same_energies():
    expected = energies()
    psi4.core.set_num_threads(2, quiet=True)
    assert energies() == pytest.approx(expected, abs=1e-9)
    assert psi4.core.get_num_threads() == 2
