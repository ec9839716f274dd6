"""A local functional behind pylibxc's `compute`."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from psi4_elda.arrays import Array
from psi4_elda.errors import InputError, unknown_choice
from psi4_elda.xc import kernel

Callback = Callable[..., Mapping[str, ArrayLike]]

SPINS = {"unpolarized": 1, "unpolarised": 1, "polarized": 2, "polarised": 2, "1": 1, "2": 2}
# Densities built from density matrices fall this far below zero by rounding.
_ROUNDING = 1e-10


class Functional:
    """An exchange-correlation functional of the spin densities. Made by `xc.get`."""

    def __init__(
        self, name: str, evaluate: Callable[[Array, bool], dict[str, Array]], spins: int | None
    ) -> None:
        self.name = name
        self._evaluate = evaluate
        self._spins = spins

    def __repr__(self) -> str:
        return f"Functional({self.name!r})"

    def compute(
        self,
        inp: Mapping[str, ArrayLike],
        *,
        do_exc: bool = True,
        do_vxc: bool = True,
        do_fxc: bool = False,
    ) -> dict[str, Array]:
        """zk (n, 1), vrho (n, spins) and v2rho2 (n, 1 or 3) at `inp["rho"]`.

        `rho` of shape (n, 2) holds spin densities; (n,) or (n, 1), total densities.
        """
        output = self._evaluate(self._densities(inp), do_fxc)
        wanted = {"zk": do_exc, "vrho": do_vxc, "v2rho2": do_fxc}
        return {key: value for key, value in output.items() if wanted[key]}

    def _densities(self, inp: Mapping[str, ArrayLike]) -> Array:
        if not isinstance(inp, Mapping) or "rho" not in inp:
            raise InputError('compute needs a dictionary with the densities under "rho".')
        try:
            rho = np.atleast_1d(np.asarray(inp["rho"], dtype=float))
        except (TypeError, ValueError) as error:
            raise InputError(f"rho must be an array of numbers: {error}") from None
        spins = self._spins or (2 if rho.ndim == 2 and rho.shape[1] == 2 else 1)
        if rho.size % spins or rho.shape[1:] not in ((), (spins,)):
            raise InputError(
                f"rho has shape {rho.shape}. Give (n, 2) for spin densities, "
                "or (n,) for total densities, to a functional of that kind."
            )
        if not np.isfinite(rho).all():
            raise InputError("rho holds NaN or infinity.")
        if (rho < -_ROUNDING).any():
            raise InputError(f"rho holds a negative density, {rho.min():g}.")
        return rho.reshape(-1, spins)


def unchecked(functional: Functional, rho: Array) -> dict[str, Array]:
    """zk and vrho for the grid's inner loop, whose densities are sums of squares."""
    return functional._evaluate(rho, False)


def with_spin(functional: Functional, spin: str | int) -> Functional:
    if str(spin).lower() not in SPINS:
        raise InputError(unknown_choice("spin", spin, ["unpolarized", "polarized"]))
    return Functional(functional.name, functional._evaluate, SPINS[str(spin).lower()])


def built_in(name: str) -> Functional:
    return Functional(name, partial(kernel.lda, name), None)


def from_callback(name: str, callback: Callback) -> Functional:
    """Wrap a spin-polarised Python callback, checking all that it returns."""
    # The grid calls from several threads, which a user's code need not expect.
    lock = threading.Lock()

    def polarised(rho: Array, do_fxc: bool) -> dict[str, Array]:
        with lock:
            returned = callback({"rho": np.maximum(rho, 0, order="C")}, do_fxc=do_fxc)
        columns = {"zk": 1, "vrho": 2} | ({"v2rho2": 3} if do_fxc else {})
        output = {}
        for key, count in columns.items():
            if not isinstance(returned, Mapping) or key not in returned:
                raise InputError(f"The xc callback {name!r} must return a dictionary with {key!r}.")
            value = np.array(returned[key], dtype=float)
            if value.shape != (len(rho), count) and value.shape != (len(rho) * count,):
                raise InputError(
                    f"The xc callback {name!r} returned {key!r} with shape {value.shape}, "
                    f"not {(len(rho), count)}."
                )
            if not np.isfinite(value).all():
                raise InputError(
                    f"The xc callback {name!r} returned NaN or infinity in {key!r}. "
                    "It must be finite down to zero density."
                )
            output[key] = value.reshape(len(rho), count)
        return output

    def evaluate(rho: Array, do_fxc: bool) -> dict[str, Array]:
        if rho.shape[1] == 2:
            return polarised(rho, do_fxc)
        to_total = {"zk": [1.0], "vrho": [0.5, 0.5], "v2rho2": [0.25, 0.5, 0.25]}
        output = polarised(np.repeat(rho / 2, 2, axis=1), do_fxc)
        return {key: (value @ to_total[key])[:, None] for key, value in output.items()}

    return Functional(name, evaluate, None)
