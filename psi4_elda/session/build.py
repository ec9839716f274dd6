"""One Fock build: the terms of an energy, at one set of orbitals."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

import numpy as np

from psi4_elda.arrays import Array, Indices
from psi4_elda.energy.term import Term
from psi4_elda.session.reference import Reference


class Build:
    """Answers all the terms' two-electron requests in one pass, and then sums the terms."""

    def __init__(
        self, reference: Reference, terms: Sequence[Term], orbitals: Array, irreps: Indices
    ) -> None:
        self.terms = terms
        self.orbitals = orbitals
        engine = reference.engine
        engine.builds.add_one()
        engine.progress.advance(reference.theory.build_cost)
        requests_by_term = [term.requests() for term in terms]
        all_requests = [request for requests in requests_by_term for request in requests]
        answers = engine.integrals.answer(all_requests, orbitals, irreps, engine.system.irreps)
        remaining = iter(answers)
        self.answers = [list(islice(remaining, len(requests))) for requests in requests_by_term]

    def total(self, is_exact: bool, is_sketch: bool = False) -> tuple[dict[str, float], Array]:
        """Return the energy's parts by name, and its derivative by the orbitals.

        Unless it `is_exact`, the terms give their cheap estimates. A sketch is an estimate for
        which single precision will do.
        """
        parts: dict[str, float] = {}
        derivative = np.zeros_like(self.orbitals)
        for term, answers in zip(self.terms, self.answers, strict=True):
            if is_exact:
                energy, term_derivative = term.evaluate(self.orbitals, answers)
            elif is_sketch:
                energy, term_derivative = term.sketch(self.orbitals, answers)
            else:
                energy, term_derivative = term.estimate(self.orbitals, answers)
            parts[term.name] = parts.get(term.name, 0.0) + energy
            derivative += term_derivative
        return parts, derivative
