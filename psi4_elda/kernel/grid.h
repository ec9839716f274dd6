/* A grid in blocks of nearby points, and the matrix products that its passes use.
 * SPDX-License-Identifier: LGPL-3.0-or-later */
#ifndef ELDA_GRID_H
#define ELDA_GRID_H

#include "engine.h"

/* Below this, products of floats would be subnormal, and slow. */
#define LEAST_FLOAT 1e-15

/* Its functions are symmetry orbitals, in order of irrep. */
typedef struct {
    const basis *set;
    int64_t point_count, most_points; /* in all, and in one block */
    const double *points, *weights;   /* (3, point_count), and (point_count) */
    const int64_t *first_point;       /* by block, with one more entry for the end */
    /* Each symmetry orbital's terms, which are atomic orbitals. NULL if they are those alone. */
    const int64_t *first_term, *term_functions;
    const double *term_coefficients;
    /* The functions that matter in block b, and have irrep h, start at edges[b * irreps + h]. */
    int64_t irreps;
    const int64_t *edges, *functions;
    /* Each block's values as (functions, stored_derivatives, points), if that is not 0. */
    int64_t stored_derivatives;
    double *const *stored;
} grid;

typedef struct {
    int64_t start; /* its first point */
    int n, count;  /* of points, and of functions */
    const int64_t *functions, *edges;
    const double *values; /* each function's begin `stride` after the last one's */
    int stride;
} block;

/* The numbers of work space that open_block needs. */
INLINE int64_t block_work(const grid *g, int derivatives) {
    const int64_t values = derivatives * g->set->function_count * (g->first_term ? 2 : 1);
    return (basis_work(g->set) + values) * g->most_points;
}

block open_block(const grid *g, int64_t number, int derivatives, double *work);

typedef void gemm_function(const char *, const char *, const int *, const int *, const int *,
                           const void *, const void *, const int *, const void *, const int *,
                           const void *, void *, const int *);
typedef void syrk_function(const char *, const char *, const int *, const int *, const void *,
                           const void *, const int *, const void *, void *, const int *);

/* BLAS in one precision. Arrays of its numbers are addressed in bytes. */
typedef struct {
    gemm_function *gemm;
    syrk_function *syrk;
    int64_t size; /* of a number: 4 or 8 bytes */
    const void *zero, *one, *minus_one;
} precision;

INLINE int is_single(const precision *blas) { return blas->size == sizeof(float); }

/* Copies doubles into the precision of `blas`. */
INLINE void to_precision(const precision *blas, int64_t n, const double *restrict from,
                         char *restrict to) {
    if (!is_single(blas)) {
        memcpy(to, from, n * sizeof(double));
        return;
    }
    float *restrict floats = (float *)to;
    for (int64_t i = 0; i < n; i++) floats[i] = (float)(fabs(from[i]) > LEAST_FLOAT ? from[i] : 0);
}

INLINE double number_at(const precision *blas, const char *numbers, int64_t place) {
    return is_single(blas) ? ((const float *)numbers)[place] : ((const double *)numbers)[place];
}

INLINE void set_number(const precision *blas, char *numbers, int64_t place, double value) {
    if (is_single(blas)) ((float *)numbers)[place] = (float)(fabs(value) > LEAST_FLOAT ? value : 0);
    else ((double *)numbers)[place] = value;
}

/* Work space of the two functions below. Those of type char hold numbers in their precision. */
typedef struct {
    double *weighted, *factors, *row;
    char *left, *right, *product;
} matrix_buffers;

/* The numbers that it takes. */
INLINE int64_t matrix_work(const grid *g) {
    const int64_t functions = g->set->function_count;
    return (9 + 4 * functions) * g->most_points + functions * functions;
}

matrix_buffers lay_out_matrix_work(const grid *g, double *work);

/* Adds to `half` (functions, functions) half a block's matrix of a `potential`, whose components
 * lie `stride` apart. The matrix is the sum of that half and its transpose. */
void add_half_matrix(const grid *g, const precision *blas, const block *current, int components,
                     const double *potential, int64_t stride, const matrix_buffers *work,
                     double *half);

/* Sets `sums` (components, points) to the density of a `matrix` in a block, its gradient and tau.
 * `values` and `stride` are the block's, in the precision of `blas`. For the last irrep, it leaves
 * the matrix in `product`, and that times the values (for tau, and their slopes) in `left`. */
void matrix_features(const grid *g, const precision *blas, const block *current, int components,
                     const double *matrix, const char *values, int stride,
                     const matrix_buffers *work, double *sums);

#endif
