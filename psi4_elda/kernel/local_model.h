/* A local function of some densities, each of them a weighted sum of squared orbitals.
 *
 * `psi` is (orbitals, 1 or 4, n): each orbital's values, then perhaps its slopes. `features` and
 * `potentials` are (densities, components, n): the density, then its gradient, then tau.
 * SPDX-License-Identifier: LGPL-3.0-or-later */
#ifndef ELDA_LOCAL_MODEL_H
#define ELDA_LOCAL_MODEL_H

#include "engine.h"

/* One of LibXC's functionals. */
typedef struct {
    void (*exc_vxc)(void);   /* LibXC's function for its family */
    const void *by_spins[2]; /* its xc_func_type: unpolarised, and polarised */
    int64_t components;
    const double *share;
} libxc_part;

typedef int python_function(int64_t n, const double *features, double *energy, double *potentials);

typedef struct {
    int64_t components; /* 1, 4 or 5 */
    int64_t densities, orbitals;
    const double *shares; /* (orbitals, densities): how much of each orbital each density holds */
    /* The function is either a callback, or a weighted sum over determinants... */
    python_function *callback;
    int64_t determinants;
    const int64_t *spins; /* how many of the densities, in turn, are each determinant's: 1 or 2 */
    const double *determinant_weights;
    /* ...of an LDA of elda_xc.h, if this is not 0, or else of a sum of LibXC's functionals. */
    int64_t built_in;
    int64_t part_count;
    const libxc_part *parts;
} local_model;

INLINE int derivatives_of(const local_model *model) { return model->components > 1 ? 4 : 1; }

/* The numbers of work space that the functions below need for each point. */
#define MODEL_WORK 24

void model_features(const local_model *model, int n, const double *psi, double *work,
                    double *features);
int model_evaluate(const local_model *model, int n, const double *features, double *work,
                   double *energy, double *potentials);
void model_apply(const local_model *model, int n, const double *potentials, const double *weights,
                 double *work, double *psi);

#endif
