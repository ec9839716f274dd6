"""What only a large molecule does changes no result. Here small ones are made to do it too."""

import contextlib
import re

import numpy as np
import psi4
import pytest
from hypothesis import given
from hypothesis import strategies as st
from molecules import C1, EV, SMALL_GRID, WATER, geometry
from sessions import configuration, open_session

from psi4_elda import CheckpointError, run, xc
from psi4_elda.energy.theory import Theory
from psi4_elda.engine import Semilocal
from psi4_elda.engine.derivatives import local
from psi4_elda.engine.host import progress
from psi4_elda.engine.integrals import fitted
from psi4_elda.engine.quadrature import choice, molecular, split
from psi4_elda.engine.resources import workers
from psi4_elda.engine.resources.store import Store
from psi4_elda.plugin import derivatives
from psi4_elda.workflow import surface

SINGLET = "singlet homo -> lumo"
BENT = "C 0 0 0.02\nO 0.05 0.03 1.25\nH 0.2 0.93 -0.55\nH 0.3 -0.9 -0.6" + C1
DEFAULT_GRID = {"dft_radial_points": 75, "dft_spherical_points": 302}


@pytest.fixture
def all_are_large(monkeypatch):
    monkeypatch.setattr(choice, "_THINNED_FROM", 1)
    monkeypatch.setattr(choice, "_MOST_STORED_BYTES", 0)
    monkeypatch.setattr(fitted, "_ROUGH_EXCHANGE_FROM", 1)
    monkeypatch.setattr(surface, "_LARGE_MOLECULE", 1)


def energies(molecule, states, **keywords):
    result = run(molecule, "6-31g", states, **keywords)
    return np.array([state.energy for state in (result.ground, *result.states)])


@pytest.mark.parametrize(
    ("molecule", "name", "state"),
    [
        (BENT, "m06-2x", SINGLET),
        ("S 0 0 0\nH 0 0.97 0.93\nH 0.1 -0.95 0.9", "pbe0", "triplet homo-4 -> lumo"),  # a 2p hole
    ],
)
def test_the_thinned_grid_gives_the_whole_ones_energies(molecule, name, state, all_are_large):
    thinned = energies(molecule, state, xc=name)
    whole = energies(molecule, state, xc=name, options=DEFAULT_GRID)
    assert 0 < np.abs(thinned - whole).max() < 1e-5
    assert np.diff(thinned) == pytest.approx(np.diff(whole), abs=1e-3 / EV)


@pytest.mark.parametrize("molecule", [WATER, BENT])
@pytest.mark.parametrize("name", ["cofe", "pbe", "tpss"])
def test_a_density_matrix_gives_what_its_orbitals_do(molecule, name, monkeypatch):
    with open_session(molecule, "6-31g*", xc=name, options=SMALL_GRID) as session:
        form = session.theory.form({configuration(session, SINGLET): 1.0}, session.orbitals)
        model, ground = session.theory.local_model(form), session.orbitals

        def integrated(cost, is_single=False):
            monkeypatch.setitem(split._MATRIX_COSTS, model.components, cost)
            arguments = model, ground.coefficients, ground.irreps, is_single
            return np.append(*session.engine.grid.integrate(*arguments))

        by_orbitals, by_matrix = integrated(np.inf), integrated(0)
        assert 0 < np.abs(by_matrix - by_orbitals).max() < 1e-10
        assert integrated(0, is_single=True) == pytest.approx(by_orbitals, abs=2e-5)


@pytest.mark.parametrize("name", ["cofe", "pbe", "tpss"])
def test_a_density_matrix_gives_the_forces_that_its_orbitals_do(name, monkeypatch):
    with open_session(BENT, "6-31g*", xc=name, options=SMALL_GRID) as session:
        form = session.theory.form({configuration(session, SINGLET): 1.0}, session.orbitals)
        piece = local.LocalPiece(session.orbitals.coefficients, session.theory.local_model(form))

        def forces(cost):
            monkeypatch.setitem(split._MATRIX_COSTS, piece.model.components, cost)
            return local.local_gradient(session.engine, [(1.0, piece)])

        assert 0 < np.abs(forces(0) - forces(np.inf)).max() < 1e-10


def test_a_grid_that_is_set_is_psi4s(all_are_large, printed):
    psi4.set_options({"basis": "6-31g", "scf_type": "df", "d_convergence": 1e-8} | DEFAULT_GRID)
    expected = psi4.energy("pbe", molecule=psi4.geometry(WATER))
    assert run(WATER, xc="pbe").ground.energy == pytest.approx(expected, abs=1e-8)
    assert "thinned" not in printed()


def test_psi4_builds_a_grid_that_we_cannot(monkeypatch):
    expected = energies(WATER, SINGLET, options=SMALL_GRID)
    monkeypatch.setitem(molecular.SCHEMES, "TREUTLER", molecular.SCHEMES["NAIVE"])
    with open_session(WATER, "6-31g", options=SMALL_GRID) as session:
        assert "could not be reproduced" in session.engine.grids.obstacle
    assert energies(WATER, SINGLET, options=SMALL_GRID) == pytest.approx(expected, abs=1e-9)


def test_a_checkpoint_keeps_the_grid_that_it_was_made_on(tmp_path, monkeypatch):
    whole = energies(WATER, [SINGLET, "triplet homo -> lumo"])
    energies(WATER, SINGLET, checkpoint=tmp_path / "whole")
    monkeypatch.setattr(choice, "_THINNED_FROM", 1)
    monkeypatch.setattr(choice, "_THINNING", ((1.0, 26),))  # so coarse that a mix-up would show
    resumed = energies(WATER, [SINGLET, "triplet homo -> lumo"], checkpoint=tmp_path / "whole")
    assert resumed == pytest.approx(whole, abs=1e-8)
    thinned = energies(WATER, SINGLET, checkpoint=tmp_path / "thinned")
    assert abs(thinned[1] - whole[1]) > 1e-6
    assert energies(WATER, SINGLET, checkpoint=tmp_path / "thinned") == pytest.approx(thinned)
    with pytest.raises(CheckpointError, match="another grid"):
        energies(WATER, SINGLET, checkpoint=tmp_path / "thinned", options=DEFAULT_GRID)


@pytest.mark.parametrize("scf_type", ["mem_df", "disk_df"])
def test_rough_exchange_only_leads_the_way(scf_type, request):
    states = [SINGLET, "singlet homo^2 -> lumo^2", "singlet O 1s -> lumo"]
    keywords = {"xc": "cam-b3lyp", "options": SMALL_GRID | {"scf_type": scf_type}}
    expected = energies(BENT, states, **keywords)
    request.getfixturevalue("all_are_large")
    with open_session(BENT, "6-31g", **keywords) as session:
        session.ground_solution  # noqa: B018
        assert session.engine.integrals.rough_exchange
    assert energies(BENT, states, **keywords) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("state", [SINGLET, "triplet homo -> lumo"])
def test_a_large_molecules_gradient_is_the_tightly_converged_one(state, request, monkeypatch):
    def gradient():
        return psi4.gradient("elda", molecule=psi4.geometry(BENT), state=state, xc="cam-b3lyp").np

    psi4.set_options({"basis": "6-31g"} | SMALL_GRID)
    expected = gradient()
    request.getfixturevalue("all_are_large")
    # Memory enough for the speed-ups, but for only one set of fits at a time.
    monkeypatch.setattr(Store, "claim", lambda *_: True)
    monkeypatch.setattr(Store, "has_room", lambda *_: False)
    assert gradient() == pytest.approx(expected, abs=1e-5)


def test_a_later_step_needs_fewer_builds_for_nearly_the_same_forces(all_are_large, monkeypatch):
    steps = []
    differentiate = derivatives.differentiate

    def recorded(molecule, *arguments, **keywords):
        result, wavefunction = differentiate(molecule, *arguments, **keywords)
        steps.append((molecule.clone(), result, wavefunction))
        return result, wavefunction

    monkeypatch.setattr(derivatives, "differentiate", recorded)
    psi4.set_options({"basis": "6-31g", "geom_maxiter": 2} | SMALL_GRID)
    with contextlib.suppress(psi4.OptimizationConvergenceError):
        psi4.optimize("elda", molecule=psi4.geometry(BENT), state=SINGLET, xc="pbe0")
    (_, first, first_wavefunction), (moved, later, wavefunction) = steps
    assert later.fock_builds < first.fock_builds
    _, afresh = psi4.gradient("elda", molecule=moved, state=SINGLET, xc="pbe0", return_wfn=True)
    last_force = np.abs(first_wavefunction.gradient().np).max()
    assert wavefunction.gradient().np == pytest.approx(afresh.gradient().np, abs=last_force / 50)
    assert wavefunction.epsilon_a().np == pytest.approx(afresh.epsilon_a().np, abs=0.01)
    by_elda = afresh.elda.states[0].elda_excitation_energy
    assert later.states[0].elda_excitation_energy == pytest.approx(by_elda, abs=0.005 / EV)


def test_a_long_job_gives_its_size_first_and_then_the_time_left(printed, monkeypatch):
    energies(WATER, SINGLET, options=SMALL_GRID)
    assert "Progress" not in printed()
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    energies(geometry("formaldehyde"), SINGLET, options=SMALL_GRID)
    size = re.search(r"4 atoms, 22 basis functions.*\n.* \d+ MiB of Psi4's 2048", printed())
    assert "==> Set-up" in printed()[size.end() :]
    shares = re.findall(r"Progress: (\d+)% in \d+ s, about \d+ s left", printed())
    assert len(shares) > 10
    assert shares == sorted(shares, key=int)


def test_the_progress_goes_on_through_a_gradient(printed, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    psi4.set_options({"basis": "sto-3g"} | SMALL_GRID)
    psi4.gradient("elda", molecule=psi4.geometry(BENT), state=SINGLET)
    _, after_the_energy = printed().split("The gradient is analytic")
    assert after_the_energy.count("Progress") > 3


@pytest.mark.parametrize("name", ["svwn", "pbe0", "cam-b3lyp", "m06-2x", "gx24", "wb97x", "hf"])
def test_the_grid_pass_calls_libxc_itself(name):
    assert Theory.named(name).semilocal.parts is not None


def test_a_functional_that_only_psi4_can_evaluate_gives_the_same(monkeypatch):
    expected = energies(WATER, SINGLET, xc="tpss", options=SMALL_GRID)
    monkeypatch.setattr("psi4_elda.engine.quadrature.semilocal.compiled_part", lambda _: None)
    assert Semilocal("tpss").parts is None
    found = energies(WATER, SINGLET, xc="tpss", options=SMALL_GRID)
    assert found == pytest.approx(expected, abs=1e-9)


def test_an_interrupt_passes_through_the_c_loop():
    def callback(inp, do_fxc=False):
        if len(inp["rho"]) > 100:
            raise KeyboardInterrupt
        return xc.get("pw92").compute(inp)

    xc.register("interrupted", callback)
    with pytest.raises(KeyboardInterrupt):
        run(WATER, "sto-3g", xc="interrupted", options=SMALL_GRID)


def test_a_fit_that_drops_directions_is_psi4s_and_keeps_its_rough_form(all_are_large):
    loose = {"df_fitting_condition": 1e-6, "scf_type": "df", "d_convergence": 1e-8} | SMALL_GRID
    with open_session(BENT, "6-31g", xc="pbe0", options=loose) as session:
        found = session.ground_energy
        (root,) = session.engine.integrals.roots
        assert len(root.dropped) > 5
        assert root.leading < len(root) / 2
    psi4.set_options({"basis": "6-31g"} | loose)
    assert found == pytest.approx(psi4.energy("pbe0", molecule=psi4.geometry(BENT)), abs=1e-8)


@given(count=st.integers(2, 300), threads=st.integers(2, 9))
def test_the_threads_pieces_hold_each_item_once(count, threads):
    pieces = workers._pieces(range(count), threads)
    assert sorted(item for piece in pieces for item in piece) == list(range(count))
    assert max(map(len, pieces)) <= -(-count // threads)
