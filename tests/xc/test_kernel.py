import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pyscf.dft import libxc

from psi4_elda import gas, xc
from psi4_elda.xc import kernel

NAMES = ["cofe", "cofe-wocc", "rpw92", "pw92"]
# rho_a, rho_b, zk, vrho_a, vrho_b from an independent implementation; they hold to 1e-9.
COFE_POINTS = np.array(
    [
        [0.1, 0.1, -0.49018757581, -0.65211968292, -0.63131920212],
        [0.15, 0.1, -0.52945741908, -0.71887479532, -0.6561773006],
        [0.02, 0.0, -0.27483201734, -0.36230131098, -0.1727843408],
        [31.0, 30.0, -3.0164943788, -4.0914756839, -3.8965363631],
        [4e-05, 1e-05, -0.041319593289, -0.054585020731, -0.051028414285],
    ]
)
densities = st.floats(-10, 6).map(lambda exponent: 10.0**exponent)


def compute(name, rho):
    return xc.get(name).compute({"rho": rho}, do_fxc=True)


def numpy_form(name, alpha, beta):
    rs, zeta = gas.wigner_seitz_radius(alpha + beta), (alpha - beta) / (alpha + beta)
    if name.startswith("cofe"):
        fbar = gas.effective_occupation(beta, alpha - beta, "wocc" if "-" in name else "dwocc")
        return gas.cofe_exchange(rs, fbar) + gas.cofe_correlation(rs, fbar)
    correlation = gas.pw92_correlation if name == "pw92" else gas.rpw92_correlation
    return gas.polarised_exchange(rs, zeta) + correlation(rs, zeta)


def test_reference_points():
    output = compute("cofe", COFE_POINTS[:, :2])
    assert_allclose(np.hstack([output["zk"], output["vrho"]]), COFE_POINTS[:, 2:], 0, 1e-9)


@pytest.mark.parametrize("name", NAMES)
@given(alpha=densities, share=st.floats(0, 1))
def test_kernel_equals_numpy_form(name, alpha, share):
    zk = compute(name, [[alpha, alpha * share]])["zk"].item()
    assert zk == pytest.approx(numpy_form(name, alpha, alpha * share), rel=1e-12)


@pytest.mark.parametrize("name", NAMES)
@given(alpha=densities, share=st.floats(0.01, 0.99))
def test_derivatives_against_finite_differences(name, alpha, share):
    rho = np.array([alpha, alpha * share])
    exact = compute(name, [rho])
    for spin, step in enumerate(np.diag(1e-4 * rho)):
        near = np.array([rho + step, rho - step])
        output, width = compute(name, near), 2 * step[spin]
        energies = output["zk"][:, 0] * near.sum(axis=1)
        assert (energies[0] - energies[1]) / width == pytest.approx(exact["vrho"][0, spin], 1e-6)
        slopes = (output["vrho"][0] - output["vrho"][1]) / width
        scale = np.abs(exact["v2rho2"]).max()
        assert_allclose(slopes, exact["v2rho2"][0, spin : spin + 2], 0, 1e-6 * scale)


@pytest.mark.parametrize("spin", [0, 1])
def test_pw92_equals_libxc(spin):
    rng = np.random.default_rng(1)
    rho = 10 ** rng.uniform(-7, 5, (1000, 1)) * rng.uniform(0.01, 1, (1000, spin + 1))
    zk, (vrho, *_), (v2rho2, *_), _ = libxc.eval_xc("slater,pw", rho.T.squeeze(), spin, deriv=2)
    output = compute("pw92", rho)
    for key, expected in (("zk", zk), ("vrho", vrho), ("v2rho2", v2rho2)):
        assert_allclose(output[key].squeeze(), expected, rtol=1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_finite_from_zero_to_a_heavy_core(name):
    values = np.r_[0, 5e-324, np.geomspace(1e-300, 1e10, 200)]
    pairs = np.array(np.meshgrid(values, values)).reshape(2, -1).T
    for rho in (values, pairs):
        output = compute(name, rho)
        assert all(np.isfinite(array).all() for array in output.values())
        assert (output["zk"] <= 0).all()
        assert not any(array[0].any() for array in output.values())


@pytest.mark.parametrize("name", NAMES)
@given(total=densities, share=st.floats(0, 0.49))
def test_spin_symmetry_and_the_unpolarised_limit(name, total, share):
    rho = total * np.array([[share, 1 - share], [1 - share, share], [0.5, 0.5]])
    polarised, unpolarised = compute(name, rho), compute(name, [total])
    for key, mean in (("zk", [1]), ("vrho", [0.5, 0.5]), ("v2rho2", [0.25, 0.5, 0.25])):
        assert_allclose(polarised[key][0], polarised[key][1, ::-1], rtol=1e-12)
        assert polarised[key][2] @ mean == pytest.approx(unpolarised[key].item(), rel=1e-11)


@given(density=densities, fbar=st.floats(1, 2))
def test_gas_entry_equals_numpy_form(density, fbar):
    rs = gas.wigner_seitz_radius(density)
    expected = gas.cofe_exchange(rs, fbar) + gas.cofe_correlation(rs, fbar)
    assert kernel.cofe_gas([density], [fbar])[0, 0] == pytest.approx(expected, rel=1e-12)


def test_a_c_program_can_use_the_header(tmp_path):
    source = tmp_path / "main.c"
    source.write_text(
        """#include <stdio.h>
        #include "elda_xc.h"
        int main(void) {
            elda_func_type func;
            double rho[2] = {0.15, 0.1}, vrho[2];
            if (elda_func_init(&func, 99, ELDA_POLARIZED) != -1) return 1;
            if (elda_func_init(&func, ELDA_COFE, ELDA_POLARIZED) != 0) return 2;
            elda_lda(&func, 1, rho, NULL, vrho, NULL);
            printf("%.12f %.12f", vrho[0], vrho[1]);
        }"""
    )
    library, program = kernel.library()._name, tmp_path / "main"
    folder = library.rpartition("/")[0]  # the header is installed beside the library
    link = [library, f"-Wl,-rpath,{folder}"]
    subprocess.run(["cc", source, "-I", folder, *link, "-o", program], check=True)
    printed = subprocess.run([program], check=True, capture_output=True, text=True).stdout
    assert_allclose([float(word) for word in printed.split()], COFE_POINTS[1, 3:], 0, 1e-9)
