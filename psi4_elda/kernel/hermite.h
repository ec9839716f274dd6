/* The product of two shells as a sum of Hermite Gaussians: L. E. McMurchie and E. R. Davidson,
 * J. Comput. Phys. 26, 218 (1978).
 * SPDX-License-Identifier: LGPL-3.0-or-later */
#ifndef ELDA_HERMITE_H
#define ELDA_HERMITE_H

#include "engine.h"

/* It must equal HIGHEST_MOMENTUM in basis/polynomials.py. */
#define HIGHEST_MOMENTUM 7

/* The product of two primitives. */
typedef struct {
    double spread; /* one over its exponent */
    double centre[3];
    /* (pairs of functions, Hermite Gaussians), each of which has unit charge before it is
     * differentiated. With slopes, three more such tables follow: the derivatives by the first
     * shell's x, y and z. */
    double *expansion;
} product;

typedef struct {
    int first_size, second_size; /* the shells' numbers of functions */
    int degree;                  /* the sum of their angular momenta */
    int terms;                   /* Hermite Gaussians in a row of an expansion */
    int count;                   /* of products that are not negligible */
    product *products;           /* the caller frees this */
} shell_pair;

shell_pair expand_pair(const basis *first_set, int64_t first, const basis *second_set,
                       int64_t second, int has_slopes);

#endif
