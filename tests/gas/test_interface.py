"""What every function promises: shapes, floats, clear errors and light imports."""

import inspect
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from psi4_elda import gas, parameters
from psi4_elda.errors import InputError

# For each argument: a valid value, and values out of range.
ARGUMENTS = {
    "rs": (2.0, [0, -1]),
    "density": (0.1, [0, -1e-12]),
    "zeta": (0.4, [-1.001, 1.001]),
    "fbar": (1.6, [0.999, 2.001]),
    "closed_density": (0.2, [-1e-12]),
    "open_density": (0.1, [-1e-12]),
    "distance": (0.7, [-1]),
    "wave_number": (0.5, [-1]),
    "momentum_transfer": (0.5, [0, -1]),
    "frequency": (0.3, [-1]),
    "reduced_wave_number": (0.5, [-1]),
    "reduced_frequency": (0.3, [-1]),
}
NOT_VECTORISED = {"fit_parameters", "monte_carlo_data", "profile_energies"}
FUNCTIONS = [
    getattr(gas, name) for name in gas.__all__ if name.islower() and name not in NOT_VECTORISED
]


def valid_arguments(function):
    signature = inspect.signature(function).parameters
    return {name: ARGUMENTS[name][0] for name, p in signature.items() if p.default is p.empty}


def outputs(value):
    return value if isinstance(value, tuple) else (value,)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_scalars_give_floats_and_arrays_give_the_same_values(function):
    arguments = valid_arguments(function)
    assert all(type(value) is float for value in outputs(function(**arguments)))
    for name, value in arguments.items():
        grid = value * np.array([[1.0, 0.9, 0.8], [0.7, 1.1, 1.2]])
        one_by_one = [outputs(function(**{**arguments, name: x})) for x in grid.flat]
        for index, array in enumerate(outputs(function(**{**arguments, name: grid}))):
            assert array.shape == grid.shape
            assert_allclose(array.ravel(), [values[index] for values in one_by_one], rtol=1e-13)
        assert outputs(function(**{**arguments, name: []}))[0].shape == (0,)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_bad_value_is_refused_by_name(function):
    arguments = valid_arguments(function)
    for name, good in arguments.items():
        for bad in [*ARGUMENTS[name][1], np.nan, np.inf, [good, np.nan], "1", None, 1j, [1, [1]]]:
            with pytest.raises(InputError, match=f"^{name} must be"):
                function(**{**arguments, name: bad})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gas.cofe_exchange(1, [1.5, 2.5]), "between 1 and 2, but is 2.5 at index 1"),
        (lambda: gas.cofe_exchange([1, 2, 3], [1, 2]), r"rs \(3,\), fbar \(2,\)"),
        (lambda: gas.effective_occupation(0, 0), "both zero"),
        (lambda: gas.effective_occupation(1, 1, "wdocc"), "Valid choices: dwocc, wocc"),
        (lambda: gas.occupation_from_polarisation(0, "fitted"), "Did you mean 'fit'"),
        (lambda: gas.polarisation_from_occupation(1, "fitted"), "Did you mean 'fit'"),
        (lambda: gas.fit_parameters("pw92"), "Valid choices: cofe, rpw92"),
        (lambda: parameters.load("coffee"), "Did you mean 'cofe'"),
        (lambda: gas.cofe_rpa_correlation(1e20, 2), "for the RPA"),
        (lambda: gas.profile_energies([2, 2, 0], 1), "must be a function"),
        (lambda: gas.profile_energies(lambda q: 2.5, 1), "between 0 and 2"),
        (lambda: gas.profile_energies(lambda q: np.nan, 1), "between 0 and 2"),
        (lambda: gas.profile_energies(lambda q: [1, 1], 1), "one number"),
        (lambda: gas.profile_energies(lambda q: 0, 1), "no electrons"),
        (lambda: gas.profile_energies(lambda q: 1, np.inf), "cutoff must be finite"),
        (lambda: gas.profile_energies(lambda q: 1, [1, 2]), "cutoff must be one number"),
        (lambda: gas.profile_energies(lambda q: 1, 1, [-1]), "steps must be"),
    ],
)
def test_errors_say_what_is_wrong(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_library_needs_neither_psi4_nor_matplotlib():
    script = (
        "import sys; sys.modules['psi4'] = sys.modules['matplotlib'] = None\n"
        "from psi4_elda import gas; print(gas.cofe_correlation(2, 1.5))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert float(run.stdout) == gas.cofe_correlation(2, 1.5)
