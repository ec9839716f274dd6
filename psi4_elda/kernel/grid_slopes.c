/* How a weighted sum of integrals over a grid changes as the basis functions and the points move.
 * The grid's functions must be the atomic orbitals, and the precision double.
 * SPDX-License-Identifier: LGPL-3.0-or-later */
#include "grid_pass.h"

/* One of the integrals. */
typedef struct {
    const double *weight;
    const orbital_set *set;
    const local_model *model;
} piece;

/* What the pass adds to. The slopes are those of the sum as the points move, at fixed weights. */
typedef struct {
    double *integrand;   /* (all points) */
    double *by_point;    /* (3, all points) */
    double *by_function; /* (all functions, 3) */
} slopes;

/* The sum's derivative by each of a block's basis values, as (functions, derivatives, points). */
typedef struct {
    double *numbers;
    int derivatives;
    double *weights; /* work space: a piece's factor on each point */
} factors;

/* Adds one function's part from a potential `felt` by the bulk. `applied` is its row of the density
 * matrix times the values, and for tau times the slopes too. */
INLINE void add_bulk_row(int components, int n, const double *restrict felt,
                         const double *restrict applied, double *restrict row) {
#pragma omp simd
    for (int i = 0; i < n; i++) {
        row[i] += felt[i] * applied[i];
        UNROLL for (int axis = 1; axis < 4; axis++) {
            if (components > 1) row[axis * n + i] += felt[axis * n + i] * applied[i];
            if (components < 5) continue;
            row[i] += felt[axis * n + i] * applied[axis * n + i];
            row[axis * n + i] += felt[4 * n + i] / 2 * applied[axis * n + i];
        }
    }
}

INLINE void add_bulk(const precision *blas, const block *current, int components,
                     const pass_buffers *work, const factors *sum) {
    const int n = current->n, stride = sum->derivatives * n;
    double *felt = work->model;
    for (int start = 0; start < components * n; start += n) {
        for (int i = 0; i < n; i++) felt[start + i] *= sum->weights[i];
    }
    const double *applied = (const double *)work->matrix.left;
    for (int64_t f = 0; f < current->count; f++) {
        double *row = sum->numbers + f * stride;
        /* A constant argument gives each family a loop of its own, free of branches. */
        if (components == 1) add_bulk_row(1, n, felt, applied + f * n, row);
        if (components == 4) add_bulk_row(4, n, felt, applied + f * n, row);
        if (components == 5) add_bulk_row(5, n, felt, applied + f * 4 * n, row);
    }
    if (components != 4) return;
    /* A GGA has not applied the matrix to the slopes, and needs only their sum along `felt`. */
    double *along = (double *)work->matrix.right;
    for (int64_t f = 0; f < current->count; f++) {
        const double *from = current->values + f * current->stride;
#pragma omp simd
        for (int i = 0; i < n; i++) {
            along[f * n + i] = felt[n + i] * from[n + i] + felt[2 * n + i] * from[2 * n + i] +
                               felt[3 * n + i] * from[3 * n + i];
        }
    }
    blas->gemm("N", "N", &n, &current->count, &current->count, blas->one, along, &n,
               work->matrix.product, &current->count, blas->one, sum->numbers, &stride);
}

/* Adds one piece to a block's `integrand`, and to the factors. */
DISPATCHED static int add_piece(const grid *g, const precision *blas, const piece *part,
                                const block *current, const pass_buffers *work, const factors *sum,
                                double *integrand) {
    const local_model *model = part->model;
    const int n = current->n, orbitals = (int)model->orbitals;
    set_features(g, blas, part->set, model, current, work);
    const int status =
        model_evaluate(model, n, work->features, work->model, work->energy, work->potentials);
    if (status != DONE) return status;
    for (int i = 0; i < n; i++) {
        integrand[i] += *part->weight * work->energy[i];
        sum->weights[i] = 2 * *part->weight * g->weights[current->start + i];
    }
    if (part->set->bulk) {
        set_bulk_potential(part->set, model, n, work);
        add_bulk(blas, current, (int)model->components, work, sum);
    }
    if (!orbitals) return DONE;
    const int width = derivatives_of(model) * n, stride = sum->derivatives * n;
    model_apply(model, n, work->potentials, sum->weights, work->model, work->psi);
    blas->gemm("N", "N", &width, &current->count, &orbitals, blas->one, work->psi, &width,
               work->by_function, &orbitals, blas->one, sum->numbers, &stride);
    return DONE;
}

/* Where the derivative along x, y and z of a value and of its three slopes lie among the ten. */
static const int DERIVATIVE_ROWS[3][4] = {{1, 4, 5, 6}, {2, 5, 7, 8}, {3, 6, 8, 9}};

/* Differentiates the sum of the factors times a block's values, with the factors held. */
DISPATCHED static void add_slopes(const grid *g, const block *current, const factors *sum,
                                  const slopes *out) {
    const int n = current->n;
    for (int64_t f = 0; f < current->count; f++) {
        const double *values = current->values + f * current->stride;
        for (int axis = 0; axis < 3; axis++) {
            double *restrict by_point = out->by_point + axis * g->point_count + current->start;
            double total = 0;
            for (int which = 0; which < sum->derivatives; which++) {
                const double *slope = values + DERIVATIVE_ROWS[axis][which] * n;
                const double *factor = sum->numbers + (f * sum->derivatives + which) * n;
#pragma omp simd reduction(+ : total)
                for (int i = 0; i < n; i++) {
                    by_point[i] += slope[i] * factor[i];
                    total += slope[i] * factor[i];
                }
            }
            out->by_function[3 * current->functions[f] + axis] += total;
        }
    }
}

/* Passes over the blocks with these `numbers`. */
int elda_grid_slopes(const grid *g, const int64_t *numbers, int64_t count, const precision *blas,
                     const piece *pieces, int64_t piece_count, const slopes *out) {
    /* A model with the largest of each size, whose work space serves them all. */
    local_model largest = {.components = 1};
    for (const piece *part = pieces; part < pieces + piece_count; part++) {
        const local_model *model = part->model;
        if (model->components > largest.components) largest.components = model->components;
        if (model->densities > largest.densities) largest.densities = model->densities;
        if (model->orbitals > largest.orbitals) largest.orbitals = model->orbitals;
    }
    factors sum = {.derivatives = derivatives_of(&largest)};
    const int derivatives = sum.derivatives == 1 ? 4 : MOST_DERIVATIVES;
    const pass_buffers work = open_pass_buffers(g, &largest, derivatives);
    const int64_t rows = 1 + sum.derivatives * g->set->function_count;
    sum.weights = malloc(rows * g->most_points * sizeof(double));
    int status = work.block && sum.weights ? DONE : OUT_OF_MEMORY;
    for (int64_t k = 0; k < count && status == DONE; k++) {
        const block current = open_block(g, numbers[k], derivatives, work.block);
        if (!current.count) continue;
        sum.numbers = sum.weights + g->most_points;
        memset(sum.numbers, 0, sizeof(double) * current.count * sum.derivatives * current.n);
        double *integrand = out->integrand + current.start;
        for (int64_t p = 0; p < piece_count && status == DONE; p++) {
            status = add_piece(g, blas, pieces + p, &current, &work, &sum, integrand);
        }
        add_slopes(g, &current, &sum, out);
    }
    free(work.block);
    free(sum.weights);
    return status;
}
