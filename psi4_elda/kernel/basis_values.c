/* The values of basis functions at points in space, and their first and second derivatives.
 *
 * A function is P(d) R(r^2), with d the offset from its centre. With R' = 2 dR/d(r^2), its slope
 * is R grad P + P R' d.
 * SPDX-License-Identifier: LGPL-3.0-or-later */
#include "engine.h"

/* A primitive is left out where it has fallen by exp(-this), or 3e-20, at every point. */
#define NEGLIGIBLE_EXPONENT 45.0

/* Sets the offsets (3, n) from a centre, and their squared lengths. Returns the least of those. */
INLINE double offsets_from(const double *centre, int n, const double *points, int64_t axis_stride,
                           double *restrict offsets, double *restrict squares) {
    double least = INFINITY;
#pragma omp simd reduction(min : least)
    for (int i = 0; i < n; i++) {
        const double x = points[i] - centre[0];
        const double y = points[axis_stride + i] - centre[1];
        const double z = points[2 * axis_stride + i] - centre[2];
        offsets[i] = x;
        offsets[n + i] = y;
        offsets[2 * n + i] = z;
        squares[i] = x * x + y * y + z * z;
        least = squares[i] < least ? squares[i] : least;
    }
    return least;
}

/* Fills the rows of `table` from `first` to `end` with those monomials of the offsets. */
INLINE void extend_monomials(const basis *set, int first, int end, int n, const double *offsets,
                             double *table) {
    for (int k = first; k < end; k++) {
        const double *parent = table + set->monomials[k].parent * n;
        const double *offset = offsets + set->monomials[k].axis * n;
#pragma omp simd
        for (int i = 0; i < n; i++) table[k * n + i] = parent[i] * offset[i];
    }
}

/* Sets R, R' and R'' of a shell, as far as `order`. Returns whether any primitive reaches here. */
INLINE int radial_parts(const basis *set, int64_t shell, int order, int n,
                        const double *restrict squares, double least_square,
                        double *restrict radial) {
    int is_reached = 0;
    memset(radial, 0, (order + 1) * n * sizeof(double));
    for (int64_t k = set->first_primitive[shell]; k < set->first_primitive[shell + 1]; k++) {
        const double exponent = set->exponents[k], coefficient = set->coefficients[k];
        if (exponent * least_square > NEGLIGIBLE_EXPONENT) continue;
        is_reached = 1;
#pragma omp simd
        for (int i = 0; i < n; i++) {
            const double value = coefficient * exp_of_minus(exponent * squares[i]);
            radial[i] += value;
            if (order > 0) radial[n + i] -= 2 * exponent * value;
            if (order > 1) radial[2 * n + i] += 4 * exponent * exponent * value;
        }
    }
    return is_reached;
}

/* Sets one derivative of a polynomial at the points, from the `table` of monomials. */
INLINE void polynomial_values(const basis *set, int64_t entry, int n, const double *restrict table,
                              double *restrict values) {
    const int64_t first = set->first_term[entry], end = set->first_term[entry + 1];
    if (first == end) memset(values, 0, n * sizeof(double));
    for (int64_t term = first; term < end; term++) {
        const double *restrict row = table + set->term_monomials[term] * n;
        const double coefficient = set->term_coefficients[term];
        if (term == first) {
            for (int i = 0; i < n; i++) values[i] = coefficient * row[i];
        } else {
            for (int i = 0; i < n; i++) values[i] += coefficient * row[i];
        }
    }
}

/* Puts a function and its derivatives together from those of its polynomial and radial part. */
INLINE void combine(int order, int n, const double *restrict offsets,
                    const double *restrict polynomial, const double *restrict radial,
                    double *restrict values) {
    const double *restrict first = radial + n, *restrict second = radial + 2 * n;
    for (int i = 0; i < n; i++) values[i] = polynomial[i] * radial[i];
    for (int a = 0; a < 3 && order > 0; a++) {
        const int row = (1 + a) * n;
#pragma omp simd
        for (int i = 0; i < n; i++) {
            const double outwards = polynomial[i] * first[i];
            values[row + i] = polynomial[row + i] * radial[i] + outwards * offsets[a * n + i];
        }
    }
    for (int a = 0, row = 4 * n; a < 3 && order > 1; a++) {
        for (int b = a; b < 3; b++, row += n) {
            const double is_diagonal = a == b;
#pragma omp simd
            for (int i = 0; i < n; i++) {
                const double along_a = offsets[a * n + i], along_b = offsets[b * n + i];
                const double mixed = polynomial[(1 + a) * n + i] * along_b +
                                     polynomial[(1 + b) * n + i] * along_a +
                                     polynomial[i] * is_diagonal;
                values[row + i] = polynomial[row + i] * radial[i] + mixed * first[i] +
                                  polynomial[i] * second[i] * along_a * along_b;
            }
        }
    }
}

/* Sets `values` (count, derivatives, n) for some `functions` in rising order, or all for NULL.
 * `derivatives` is 1, 4 or 10. The points' x, y and z lie `axis_stride` apart. */
DISPATCHED void basis_values(const basis *set, const int64_t *functions, int64_t count,
                             int derivatives, int n, const double *points, int64_t axis_stride,
                             double *work, double *values) {
    const int order = derivatives == 1 ? 0 : derivatives == 4 ? 1 : 2;
    double *offsets = work, *squares = work + 3 * n, *radial = work + 4 * n;
    double *polynomial = work + 7 * n, *table = polynomial + MOST_DERIVATIVES * n;
    for (int i = 0; i < n; i++) table[i] = 1;
    /* What neighbouring functions share is kept from one to the next. */
    const double *centre = NULL;
    int64_t shell = -1;
    int tabulated = 1, is_reached = 0;
    double least_square = 0;
    for (int64_t k = 0; k < count; k++, values += derivatives * n) {
        const int64_t function = functions ? functions[k] : k;
        if (set->shell_of[function] != shell) {
            shell = set->shell_of[function];
            if (!centre || memcmp(centre, set->centres + 3 * shell, 3 * sizeof(double))) {
                centre = set->centres + 3 * shell;
                least_square = offsets_from(centre, n, points, axis_stride, offsets, squares);
                tabulated = 1;
            }
            /* A constant order gives each a loop of its own, free of branches. */
            if (order == 0)
                is_reached = radial_parts(set, shell, 0, n, squares, least_square, radial);
            if (order == 1)
                is_reached = radial_parts(set, shell, 1, n, squares, least_square, radial);
            if (order == 2)
                is_reached = radial_parts(set, shell, 2, n, squares, least_square, radial);
            const int needed = monomials_to(set->momenta[shell]);
            if (is_reached && needed > tabulated) {
                extend_monomials(set, tabulated, needed, n, offsets, table);
                tabulated = needed;
            }
        }
        if (!is_reached) {
            memset(values, 0, derivatives * n * sizeof(double));
            continue;
        }
        for (int which = 0; which < derivatives; which++) {
            const int64_t entry = MOST_DERIVATIVES * set->polynomial_of[function] + which;
            polynomial_values(set, entry, n, table, polynomial + which * n);
        }
        combine(order, n, offsets, polynomial, radial, values);
    }
}

/* Sets `values` (all functions, derivatives, n) at the `points` (3, n). */
int elda_basis_values(const basis *set, int64_t derivatives, int64_t n, const double *points,
                      double *values) {
    double *work = malloc(basis_work(set) * n * sizeof(double));
    if (!work) return OUT_OF_MEMORY;
    basis_values(set, NULL, set->function_count, (int)derivatives, (int)n, points, n, work, values);
    free(work);
    return DONE;
}

/* Raised with every change to the arguments or structs of the engine's entry points. */
int elda_passes_version(void) { return 6; }
