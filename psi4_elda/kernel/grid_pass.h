/* From the orbitals to the densities in one block: what all passes over a grid share.
 * SPDX-License-Identifier: LGPL-3.0-or-later */
#ifndef ELDA_GRID_PASS_H
#define ELDA_GRID_PASS_H

#include "grid.h"
#include "local_model.h"

typedef struct {
    const double *coefficients; /* (all functions, orbitals) */
    const int64_t *runs;        /* irrep, first and end of each run of orbitals */
    int64_t run_count;
    /* More orbitals, if they are many and alike: their density matrix, or else NULL, and how much
     * of it each density holds. */
    const double *bulk, *bulk_shares;
} orbital_set;

/* Work space. Those of type char hold numbers in the precision of the pass. */
typedef struct {
    double *block, *psi, *features, *potentials, *energy, *model;
    char *values, *narrow_psi, *by_function;
    matrix_buffers matrix;
} pass_buffers;

/* Allocates work space for a `model`, and for a block with so many `derivatives`.
 * `block` is to be freed, and is NULL if the memory has run out. */
pass_buffers open_pass_buffers(const grid *g, const local_model *model, int derivatives);

/* Sets `work`'s features in a block. It leaves there the separate orbitals' coefficients in
 * `by_function` and their values in `psi`, and in `matrix` what matrix_features does. */
void set_features(const grid *g, const precision *blas, const orbital_set *set,
                  const local_model *model, const block *current, const pass_buffers *work);

/* Sets `work`'s `model` to the potential on the bulk, as (components, n). */
void set_bulk_potential(const orbital_set *set, const local_model *model, int n,
                        const pass_buffers *work);

#endif
