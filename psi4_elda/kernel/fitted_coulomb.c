/* The J build from stored fitted integrals, which is limited by how fast memory can be read.
 * SPDX-License-Identifier: LGPL-3.0-or-later */
#include "engine.h"

/* The fitting functions in one slab. It must equal SLAB in resources/signatures.py. */
#define SLAB 32

/* potentials += densities B B^T for one slab B (pairs, SLAB). The others are (count, pairs).
 * `fits` (count, SLAB) is set to densities B. The slab comes from memory once, and is then in the cache. */
DISPATCHED int elda_fitted_coulomb(int64_t pairs, const double *restrict slab, int64_t count,
                                   const double *restrict densities, double *restrict potentials,
                                   double *restrict fits) {
    for (int64_t k = 0; k < count; k++, densities += pairs, potentials += pairs) {
        double fit[SLAB] = {0};
        for (int64_t pair = 0; pair < pairs; pair++) {
#pragma omp simd
            for (int q = 0; q < SLAB; q++) fit[q] += densities[pair] * slab[pair * SLAB + q];
        }
        for (int q = 0; q < SLAB; q++) fits[k * SLAB + q] = fit[q];
        /* Backwards, since the end of the slab is the likeliest to be in the cache still. */
        for (int64_t pair = pairs - 1; pair >= 0; pair--) {
            const double *restrict row = slab + pair * SLAB;
            double sums[4] = {0};
            UNROLL for (int q = 0; q < SLAB; q += 4) {
#pragma omp simd
                for (int lane = 0; lane < 4; lane++) sums[lane] += fit[q + lane] * row[q + lane];
            }
            potentials[pair] += (sums[0] + sums[2]) + (sums[1] + sums[3]);
        }
    }
    return DONE;
}
