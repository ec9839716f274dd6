"""Whether there is a Psi4, found without importing it."""

from importlib.util import find_spec


def has_psi4() -> bool:
    # A bare folder named psi4, such as a source tree, has no origin.
    return bool((spec := find_spec("psi4")) and spec.origin)
