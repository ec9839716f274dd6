/* What the engine's inner loops share. They serve psi4_elda/engine alone, and are not public.
 * They hold no interpreter lock, so several threads may run them at once.
 *
 * Python lays each struct out as a row of 64-bit integers and addresses: see resources/native.py.
 * A change to a struct or an entry point is also made in resources/signatures.py.
 * SPDX-License-Identifier: LGPL-3.0-or-later */
#ifndef ELDA_ENGINE_H
#define ELDA_ENGINE_H

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "vector_math.h"

/* What every entry point returns. */
enum status { DONE, OUT_OF_MEMORY, CALLBACK_FAILED };

/* A value, its three slopes, and its second derivatives xx, xy, xz, yy, yz, zz. */
#define MOST_DERIVATIVES 10

/* The number of monomials x^a y^b z^c up to a degree. They are numbered by degree. */
INLINE int monomials_to(int64_t degree) {
    return (int)((degree + 1) * (degree + 2) * (degree + 3) / 6);
}

/* A monomial, and how it follows from lower ones. Hermite Gaussians are numbered alike. */
typedef struct {
    int64_t powers[3];
    int64_t axis;        /* one along which its power is not zero */
    int64_t parent;      /* the monomial with one power less along that axis */
    int64_t grandparent; /* with two less, or 0 if there is none */
} monomial;

/* Each function is a polynomial about its shell's centre, times a sum of Gaussians. */
typedef struct {
    int64_t function_count, highest_momentum;
    /* By shell. Those that begin with `first` have one more entry, for the end. */
    const int64_t *momenta, *first_function, *first_primitive;
    const double *centres;
    const double *exponents, *coefficients;  /* by primitive */
    const int64_t *shell_of, *polynomial_of; /* by function */
    /* The terms of each polynomial's derivatives, from [MOST_DERIVATIVES * polynomial + which]. */
    const int64_t *first_term, *term_monomials;
    const double *term_coefficients;
    const monomial *monomials;
} basis;

/* The numbers of work space that basis_values needs for each point. */
INLINE int64_t basis_work(const basis *set) {
    return monomials_to(set->highest_momentum) + MOST_DERIVATIVES + 7;
}

void basis_values(const basis *set, const int64_t *functions, int64_t count, int derivatives, int n,
                  const double *points, int64_t axis_stride, double *work, double *values);

#endif
