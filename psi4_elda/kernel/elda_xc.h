/* Exchange-correlation kernels of the ensemble LDA, in LibXC's LDA calling convention.
 * SPDX-License-Identifier: LGPL-3.0-or-later */
#ifndef ELDA_XC_H
#define ELDA_XC_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Each is exchange plus correlation. */
enum { ELDA_COFE = 1, ELDA_COFE_WOCC = 2, ELDA_RPW92 = 3, ELDA_PW92 = 4 };
enum { ELDA_UNPOLARIZED = 1, ELDA_POLARIZED = 2 };

typedef struct {
    int id;
    int nspin;
} elda_func_type;

/* Returns 0, or -1 for an unknown id or nspin. */
int elda_func_init(elda_func_type *func, int id, int nspin);

/* As xc_lda_exc_vxc_fxc. A point has nspin values in rho and vrho, and 1 or 3 (aa, ab, bb) in
 * v2rho2; zk is the energy per particle. Any output may be NULL. Negative densities count as
 * zero, and all outputs are zero below a total density of 1e-15. The cofe functionals have a
 * cusp at equal spin densities, where alpha is taken as the larger. */
void elda_lda(const elda_func_type *func, size_t np, const double *rho, double *zk, double *vrho,
              double *v2rho2);

/* The cofe energy per particle at a given density and occupation factor in [1, 2], and the
 * derivatives of the energy per volume by each. No output may be NULL. */
void elda_cofe_gas(size_t np, const double *density, const double *fbar, double *zk,
                   double *vdensity, double *vfbar);

#ifdef __cplusplus
}
#endif
#endif
