"""Imports point one way, and the keyword list is one list."""

import argparse
import ast
import inspect
from graphlib import TopologicalSorter

from molecules import ROOT

import psi4_elda
from psi4_elda.cli import keywords
from psi4_elda.workflow.request import KEYWORDS

LAYERS = [
    "__init__ __main__",
    "plugin harness cli ase sweeps jobs benchmarks",
    "api",
    "workflow reading",
    "ground spectrum compare nuclear properties",
    "session",
    "results",
    "solver",
    "energy states",
    "engine",
    "xc gas point_groups",
    "arrays errors files limits parameters presence solvents surroundings units version",
]
ROOMS = [
    "__init__",
    "export derivatives",
    "engine",
    "surroundings",
    "integrals quadrature",
    "system",
    "symmetry",
    "basis",
    "resources",
    "host",
]
ROOM_DEPTH = {name: depth for depth, layer in enumerate(ROOMS) for name in layer.split()}
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}
PACKAGE = ROOT / "psi4_elda"
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """Those inside functions too. The package's own are given without its name."""
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                full = f"{node.module}.{alias.name}".removeprefix("psi4_elda.")
                found = [full, f"{full}.__init__", full.rpartition(".")[0]]
                yield next((name for name in found if name in MODULES), f"{found[2]}.__init__")


def top(module):
    return module.split(".")[0]


def test_imports_point_down():
    edges = [(m, used) for m in MODULES for used in imports(m) if used in MODULES]
    assert len(edges) > 300
    assert [(m, used) for m, used in edges if DEPTH[top(used)] < DEPTH[top(m)]] == []


def test_no_circle_among_the_packages_or_within_results():
    packages = {name: set() for name in DEPTH}
    for module in MODULES:
        packages[top(module)] |= {top(u) for u in imports(module) if u in MODULES} - {top(module)}
    results = {m: set(imports(m)) for m in MODULES if top(m) == "results"}
    for graph in (packages, results):
        assert set(TopologicalSorter(graph).static_order()) >= set(graph)


def test_the_engine_is_entered_by_its_front_door():
    outside = [m for m in MODULES if top(m) != "engine"]
    used = {used for m in outside for used in imports(m) if top(used) == "engine"}
    assert used == {"engine.__init__"}


def test_imports_point_down_the_engines_rooms():
    inside = [m for m in MODULES if top(m) == "engine"]
    edges = {
        (m.split(".")[1], used.split(".")[1])
        for m in inside
        for used in imports(m)
        if used in inside
    }
    assert {room for edge in edges for room in edge} == set(ROOM_DEPTH)
    assert [(a, b) for a, b in edges if a != b and ROOM_DEPTH[b] <= ROOM_DEPTH[a]] == []


def test_only_the_engine_calls_psi4():
    callers = {m for m in MODULES if top(m) != "engine" and "psi4" in map(top, imports(m))}
    assert callers == {"harness.worker"}  # which sets its process up


def test_results_and_the_solver_know_no_physics():
    for module in (m for m in MODULES if top(m) in ("results", "solver")):
        assert not {"engine", "energy", "xc"} & set(map(top, imports(module))), module


def test_run_and_the_command_line_take_every_keyword():
    assert set(inspect.signature(psi4_elda.run).parameters) == {"molecule", "misspelt", *KEYWORDS}
    keywords.add_arguments(parser := argparse.ArgumentParser())
    assert set(vars(parser.parse_args([]))) == set(KEYWORDS)
