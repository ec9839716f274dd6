/* The partition of space among the atoms, whose formulas are in quadrature/partition.py.
 * SPDX-License-Identifier: LGPL-3.0-or-later */
#include "engine.h"

/* Below this, products of cell functions would be subnormal, and slow. */
#define LEAST_CELL 1e-100
/* Stratmann's step runs from -this to +this: Chem. Phys. Lett. 257, 213 (1996). */
#define STRATMANN_WIDTH 0.64
/* In hartree. An atom whose cell holds less of the integral at every point has no slope to add. */
#define LEAST_FACTOR 1e-15

typedef struct {
    double value, slope;
} step;

/* Falls from 1 to 0 as nu goes from -1 to 1. */
INLINE step becke_step(double nu) {
    double slope = -0.5;
    UNROLL for (int k = 0; k < 3; k++) {
        slope *= 1.5 * (1 - nu * nu);
        nu = nu * (3 - nu * nu) / 2;
    }
    return (step){.value = (1 - nu) / 2, .slope = slope};
}

INLINE double within_one(double x) { return x < -1 ? -1 : x > 1 ? 1 : x; }

INLINE step stratmann_step(double nu) {
    const double x = within_one(nu * (1 / STRATMANN_WIDTH)), square = x * x, rest = 1 - square;
    const double rise = x * (35 - square * (35 - square * (21 - 5 * square))) / 16;
    const double slope = -35.0 / 32 / STRATMANN_WIDTH * rest * rest * rest;
    return (step){.value = (1 - rise) / 2, .slope = slope};
}

/* The first atom's side of the boundary between two atoms, and its slope by mu. */
INLINE step boundary(int is_stratmann, double mu, double shift) {
    mu = within_one(mu);
    const double nu = mu + shift * (1 - mu * mu);
    const step side = is_stratmann ? stratmann_step(nu) : becke_step(nu);
    return (step){.value = side.value, .slope = side.slope * (1 - 2 * shift * mu)};
}

INLINE double flushed(double cell) { return cell > LEAST_CELL ? cell : 0; }

INLINE void multiply_cells(int is_stratmann, int64_t points, double scale, double shift,
                           const double *distance_i, const double *distance_j, double *cell_i,
                           double *cell_j) {
#pragma omp simd
    for (int64_t p = 0; p < points; p++) {
        const double mu = (distance_i[p] - distance_j[p]) * scale;
        const double side = boundary(is_stratmann, mu, shift).value;
        cell_i[p] = flushed(cell_i[p] * side);
        cell_j[p] = flushed(cell_j[p] * (1 - side));
    }
}

/* Multiplies `cells`, which start as ones, into each atom's cell function. They and `distances`
 * are (atoms, points); `scales` and `shifts` are (atoms, atoms). */
DISPATCHED int elda_cells(int64_t atoms, int64_t points, int64_t is_stratmann,
                          const double *scales, const double *shifts, const double *distances,
                          double *cells) {
    for (int64_t i = 0; i < atoms; i++) {
        for (int64_t j = 0; j < i; j++) {
            const double scale = scales[i * atoms + j], shift = shifts[i * atoms + j];
            const double *to_i = distances + i * points, *to_j = distances + j * points;
            double *cell_i = cells + i * points, *cell_j = cells + j * points;
            /* A constant argument gives each scheme a loop of its own, free of branches. */
            if (is_stratmann) multiply_cells(1, points, scale, shift, to_i, to_j, cell_i, cell_j);
            else multiply_cells(0, points, scale, shift, to_i, to_j, cell_i, cell_j);
        }
    }
    return DONE;
}

/* Adds one pair's part of the slopes by its two distances. Returns the slope by its scale. */
INLINE double add_pair_slopes(int is_stratmann, int64_t points, int64_t row_i, int64_t row_j,
                              double scale, double shift, const double *distances,
                              const double *factors, double *by_distance) {
    double by_scale = 0;
#pragma omp simd reduction(+ : by_scale)
    for (int64_t p = 0; p < points; p++) {
        const double difference = distances[row_i + p] - distances[row_j + p];
        const step side = boundary(is_stratmann, difference * scale, shift);
        const double other_side = 1 - side.value, product = side.value * other_side;
        /* factor_i / side - factor_j / other_side, over one denominator. Where that vanishes,
         * the step is flat. */
        const double numerator = factors[row_i + p] * other_side - factors[row_j + p] * side.value;
        const double slope = product > 0 ? side.slope : 0;
        const double by_mu = slope * numerator / larger(product, LEAST_CELL);
        by_distance[row_i + p] += by_mu * scale;
        by_distance[row_j + p] -= by_mu * scale;
        by_scale += by_mu * difference;
    }
    return by_scale;
}

INLINE int matters(int64_t points, const double *factors) {
    for (int64_t p = 0; p < points; p++) {
        if (fabs(factors[p]) > LEAST_FACTOR) return 1;
    }
    return 0;
}

/* Differentiates sum factors * log(cells). Adds to `by_distance` (atoms, points), and sets the
 * lower triangle of `by_scale` (atoms, atoms). The other arguments are those of elda_cells. */
DISPATCHED int elda_cell_slopes(int64_t atoms, int64_t points, int64_t is_stratmann,
                                const double *scales, const double *shifts,
                                const double *distances, const double *factors,
                                double *by_distance, double *by_scale) {
    char *is_near = malloc(atoms);
    if (!is_near) return OUT_OF_MEMORY;
    for (int64_t i = 0; i < atoms; i++) {
        is_near[i] = (char)matters(points, factors + i * points);
        for (int64_t j = 0; j < i; j++) {
            if (!is_near[i] && !is_near[j]) continue;
            const int64_t pair = i * atoms + j, row_i = i * points, row_j = j * points;
            if (is_stratmann) {
                by_scale[pair] = add_pair_slopes(1, points, row_i, row_j, scales[pair],
                                                 shifts[pair], distances, factors, by_distance);
            } else {
                by_scale[pair] = add_pair_slopes(0, points, row_i, row_j, scales[pair],
                                                 shifts[pair], distances, factors, by_distance);
            }
        }
    }
    free(is_near);
    return DONE;
}
