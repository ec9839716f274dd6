/* The values of the symmetry orbitals in one block of a grid: stored, or computed afresh.
 * SPDX-License-Identifier: LGPL-3.0-or-later */
#include "grid.h"

/* Sets `values` (count, derivatives, n) of some `functions` in a block, or of all for NULL. */
DISPATCHED static void compute(const grid *g, int64_t number, const int64_t *functions,
                               int64_t count, int derivatives, double *work, double *values) {
    const double *points = g->points + g->first_point[number];
    const int n = (int)(g->first_point[number + 1] - g->first_point[number]);
    if (!g->first_term) {
        basis_values(g->set, functions, count, derivatives, n, points, g->point_count, work,
                     values);
        return;
    }
    const int size = derivatives * n;
    double *atomic = work + basis_work(g->set) * n;
    basis_values(g->set, NULL, g->set->function_count, derivatives, n, points, g->point_count, work,
                 atomic);
    memset(values, 0, count * size * sizeof(double));
    for (int64_t k = 0; k < count; k++, values += size) {
        const int64_t function = functions ? functions[k] : k;
        for (int64_t term = g->first_term[function]; term < g->first_term[function + 1]; term++) {
            const double *row = atomic + g->term_functions[term] * size;
            const double coefficient = g->term_coefficients[term];
            for (int i = 0; i < size; i++) values[i] += coefficient * row[i];
        }
    }
}

/* Where the values begin in the work space. What lies before is for `compute`. */
static double *values_in(const grid *g, int derivatives, double *work) {
    return work + block_work(g, derivatives) -
           derivatives * g->set->function_count * g->most_points;
}

block open_block(const grid *g, int64_t number, int derivatives, double *work) {
    block opened = {.start = g->first_point[number], .edges = g->edges + number * g->irreps};
    opened.n = (int)(g->first_point[number + 1] - opened.start);
    opened.count = (int)(opened.edges[g->irreps] - opened.edges[0]);
    opened.functions = g->functions + opened.edges[0];
    if (g->stored_derivatives >= derivatives) {
        opened.values = g->stored[number];
        opened.stride = (int)g->stored_derivatives * opened.n;
        return opened;
    }
    double *values = values_in(g, derivatives, work);
    compute(g, number, opened.functions, opened.count, derivatives, work, values);
    opened.values = values;
    opened.stride = derivatives * opened.n;
    return opened;
}

/* Sets `values` (the block's functions, derivatives, its points). */
int elda_block_values(const grid *g, int64_t number, int64_t derivatives, double *values) {
    double *work = malloc(block_work(g, (int)derivatives) * sizeof(double));
    if (!work) return OUT_OF_MEMORY;
    const int64_t *edges = g->edges + number * g->irreps;
    const int64_t count = edges[g->irreps] - edges[0];
    compute(g, number, g->functions + edges[0], count, (int)derivatives, work, values);
    free(work);
    return DONE;
}

/* Sets these blocks' rows of `norms` (blocks, functions): each function's squared norm there. */
DISPATCHED int elda_block_norms(const grid *g, const int64_t *numbers, int64_t count,
                                double *norms) {
    double *work = malloc(block_work(g, 1) * sizeof(double));
    if (!work) return OUT_OF_MEMORY;
    double *values = values_in(g, 1, work);
    const int64_t functions = g->set->function_count;
    for (const int64_t *number = numbers; number < numbers + count; number++) {
        const double *weights = g->weights + g->first_point[*number];
        const int64_t n = g->first_point[*number + 1] - g->first_point[*number];
        compute(g, *number, NULL, functions, 1, work, values);
        for (int64_t f = 0; f < functions; f++) {
            const double *row = values + f * n;
            double norm = 0;
#pragma omp simd reduction(+ : norm)
            for (int64_t i = 0; i < n; i++) norm += fabs(weights[i]) * row[i] * row[i];
            norms[*number * functions + f] = norm;
        }
    }
    free(work);
    return DONE;
}
