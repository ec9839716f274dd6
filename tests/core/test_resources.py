import errno
import re

import numpy as np
import psi4
import pytest
from molecules import C1, SMALL_GRID, WATER, geometry
from sessions import open_session
from threadpoolctl import threadpool_info

from psi4_elda import ResourceError, run, xc
from psi4_elda.engine import Density, Grid

STATES = ["singlet homo -> lumo", "singlet homo^2 -> lumo^2"]


def energies(**options):
    result = run(geometry("formaldehyde") + C1, "aug-cc-pvdz", STATES, options=options)
    return [state.energy for state in (result.ground, *result.states)]


def test_the_least_memory_is_named_and_gives_the_same_energies(printed):
    expected = energies()
    assert "MEM_DF" in printed()
    assert " 0 MiB stored" not in printed()
    psi4.core.set_memory_bytes(2**20, True)
    with pytest.raises(ResourceError, match=r"needs at least \d+ MiB") as refusal:
        energies()
    needed = int(re.search(r"at least (\d+)", str(refusal.value))[1])
    psi4.core.set_memory_bytes(needed * 2**20, True)
    assert energies() == pytest.approx(expected, abs=1e-8)
    assert "DISK_DF" in printed()
    assert " 0 MiB stored" in printed()
    with pytest.raises(ResourceError, match="set scf_type df"):
        energies(scf_type="mem_df")


@pytest.mark.parametrize("name", ["cofe", "cam-b3lyp"])
def test_states_solved_side_by_side_are_the_same_and_print_whole(name, printed):
    def spectrum():
        result = run(WATER + C1, "cc-pvdz", singlets=5, triplets=3, xc=name, options=SMALL_GRID)
        return [state.energy for state in (*result.states, *result.coupled)]

    expected, before = spectrum(), printed()
    psi4.core.set_num_threads(3, quiet=True)
    assert spectrum() == pytest.approx(expected, abs=1e-7)
    sections = printed()[len(before) :].split("==>")
    blocks = [re.findall(r"@eLDA iter +(\d+)", section) for section in sections]
    assert sum(map(bool, blocks)) > 8
    assert all(numbers == sorted(numbers, key=int) for numbers in blocks)


def test_a_closed_shells_xc_matrix_is_built_once(monkeypatch):
    """Its canonical orbitals need it, and so does the baseline of the excited states."""
    grids = []
    build = Grid.matrices

    def counted(grid, *arguments, **keywords):
        grids.append(grid)
        return build(grid, *arguments, **keywords)

    monkeypatch.setattr(Grid, "matrices", counted)
    with open_session(WATER, "6-31g", states=["triplet homo -> lumo"]) as session:
        assert grids.count(session.engine.grid) == 1


def test_asking_for_the_states_at_once_claims_nothing():
    psi4.core.set_num_threads(2, quiet=True)
    with open_session(WATER, "sto-3g") as session:
        engine = session.engine
        stored = engine.store.stored_bytes
        assert engine.states_at_once == 2
        assert engine.store.stored_bytes == stored


def test_two_threads_give_the_same_energies():
    expected = energies()
    psi4.core.set_num_threads(2, quiet=True)
    assert energies() == pytest.approx(expected, abs=1e-9)
    assert psi4.core.get_num_threads() == 2


@pytest.mark.parametrize("symmetry", ["", C1])
@pytest.mark.parametrize("hole_occupation", [0, 1])
def test_shared_j_builds_equal_separate_ones(symmetry, hole_occupation):
    with open_session(
        WATER + symmetry, "cc-pvdz", options=SMALL_GRID | {"scf_type": "pk"}
    ) as session:
        vectors, irreps = session.orbitals.coefficients, session.orbitals.irreps
        total = Density(vectors[:, :7] * np.sqrt([2, 2, 2, 1, hole_occupation, 1, 1]))
        pairs = [
            Density(vectors[:, [p]], vectors[:, [q]], int(irreps[p] ^ irreps[q]))
            for p, q in ((4, 5), (3, 5), (4, 6))
        ]
        potentials = session.engine.coulomb
        for density, shared in zip([total, *pairs], potentials([total, *pairs]), strict=True):
            assert shared == pytest.approx(potentials([density])[0], abs=1e-11)


@pytest.mark.parametrize("molecule", [WATER, geometry("ethylene"), "H 0 0 0\nH 0 0 0.7"])
@pytest.mark.parametrize("long_range", [False, True])
def test_symmetry_blocks_give_the_plain_integrals(molecule, long_range, monkeypatch):
    with open_session(molecule, "6-31g", xc="cam-b3lyp", options=SMALL_GRID) as session:
        session.ground_solution  # noqa: B018
        integrals, vectors = session.engine.integrals, session.orbitals.coefficients
        weights = np.add.outer(np.arange(3.0), np.arange(3.0))
        mixed = vectors[:, :2] + vectors[:, 1:3]  # of no one irrep
        densities = [Density(vectors[:, :3]), Density(vectors[:, :2], vectors[:, 2:4])]

        def built():
            return np.concatenate(
                [
                    *integrals.exchange(densities, long_range),
                    *integrals.exchange([Density(mixed)], long_range),
                    *session.engine.coulomb(densities),
                    integrals.exchange_derivative(vectors[:, :3], weights, long_range),
                ],
                axis=None,
            )

        assert integrals._blocks
        blocked = built()
        monkeypatch.setattr(integrals, "_blocks", [])
        assert blocked == pytest.approx(built(), abs=1e-8)


def openmp_threads():
    """Those of OpenMP, and of any MKL, which Psi4 sets with it."""
    pools = threadpool_info()
    return {pool["num_threads"] for pool in pools if pool["internal_api"] in ("openmp", "mkl")}


def test_psi4_keeps_its_threads_while_ours_are_serial(monkeypatch):
    """Under MKL and an OpenMP OpenBLAS, this limit is the BLAS's too, and is per thread."""
    in_jk, in_grid, compute = set(), set(), psi4.core.JK.compute
    monkeypatch.setattr(
        psi4.core.JK, "compute", lambda jk: in_jk.update(openmp_threads()) or compute(jk)
    )

    def callback(inp, do_fxc=False):
        in_grid.update(openmp_threads())
        assert inp["rho"].flags.c_contiguous  # pylibxc takes no other order
        return xc.get("pw92").compute(inp)

    xc.register("watched", callback)
    psi4.core.set_num_threads(2, quiet=True)
    run("O\nH 1 1", "sto-3g", xc="watched", options=SMALL_GRID | {"scf_type": "direct"})
    assert (max(in_jk), in_grid) == (2, {1})


def test_a_full_disk_is_no_input_error(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(ResourceError, match="No space left"):
        run("He", "sto-3g", output=tmp_path)
