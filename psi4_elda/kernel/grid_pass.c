/* One pass over a grid: from the orbitals to the densities and the functional, and back.
 * Each block's work stays in the cache.
 * SPDX-License-Identifier: LGPL-3.0-or-later */
#include "grid_pass.h"

/* What a pass gives. Any may be NULL, and with no `energy` the functional is not evaluated. */
typedef struct {
    double *features, *potentials; /* (densities, components, all points) */
    double *energy;                /* one number, which is added to */
    double *applied;               /* (all functions, orbitals), added to: half the derivative */
    double *bulk_half; /* (all functions, all functions), added to: half the bulk's potential */
} outputs;

enum direction { TO_POINTS, TO_FUNCTIONS };

/* Multiplies by a block's `values`, one irrep at a time. Each has `width` numbers in use.
 * TO_POINTS sets `psi` (orbitals, width) from `by_function` (the block's functions, orbitals).
 * TO_FUNCTIONS sets `by_function` to the projections of `psi`. */
static void transform(enum direction direction, const precision *blas, const orbital_set *set,
                      int orbitals, const block *current, const char *values, int stride, int width,
                      char *by_function, char *psi) {
    for (int64_t r = 0; r < set->run_count; r++) {
        const int64_t irrep = set->runs[3 * r], first = set->runs[3 * r + 1];
        const int columns = (int)(set->runs[3 * r + 2] - first);
        const int64_t row = current->edges[irrep] - current->edges[0];
        const int rows = (int)(current->edges[irrep + 1] - current->edges[irrep]);
        const char *run_values = values + row * stride * blas->size;
        char *run_by_function = by_function + (row * orbitals + first) * blas->size;
        char *run_psi = psi + first * width * blas->size;
        if (!rows) {
            memset(run_psi, 0, columns * width * blas->size);
        } else if (direction == TO_POINTS) {
            blas->gemm("N", "T", &width, &columns, &rows, blas->one, run_values, &stride,
                       run_by_function, &orbitals, blas->zero, run_psi, &width);
        } else {
            blas->gemm("T", "N", &columns, &rows, &width, blas->one, run_psi, &width, run_values,
                       &stride, blas->one, run_by_function, &orbitals);
        }
    }
}

/* Copies a block's rows into their places in a table over all points, if that is wanted. */
static void tabulate(const grid *g, const block *current, int64_t rows, const double *from,
                     double *table) {
    for (int64_t row = 0; table && row < rows; row++) {
        double *to = table + row * g->point_count + current->start;
        memcpy(to, from + row * current->n, current->n * sizeof(double));
    }
}

/* A block's basis values and the orbitals' values, in the precision of a pass. */
typedef struct {
    const char *values;
    int stride;
    char *psi;
} operands;

INLINE operands operands_of(const precision *blas, const block *current, int width,
                            const pass_buffers *work) {
    if (is_single(blas)) return (operands){work->values, width, work->narrow_psi};
    return (operands){(const char *)current->values, current->stride, (char *)work->psi};
}

DISPATCHED void set_features(const grid *g, const precision *blas, const orbital_set *set,
                             const local_model *model, const block *current,
                             const pass_buffers *work) {
    const int orbitals = (int)model->orbitals, n = current->n, width = derivatives_of(model) * n;
    const operands in = operands_of(blas, current, width, work);
    for (int64_t f = 0; f < current->count; f++) {
        const double *row = set->coefficients + current->functions[f] * orbitals;
        to_precision(blas, orbitals, row, work->by_function + f * orbitals * blas->size);
        if (!is_single(blas)) continue;
        char *narrow_row = work->values + f * width * sizeof(float);
        to_precision(blas, width, current->values + f * current->stride, narrow_row);
    }
    transform(TO_POINTS, blas, set, orbitals, current, in.values, in.stride, width,
              work->by_function, in.psi);
    if (is_single(blas)) {
        for (int i = 0; i < orbitals * width; i++) work->psi[i] = ((const float *)in.psi)[i];
    }
    model_features(model, n, work->psi, work->model, work->features);
    if (!set->bulk) return;
    const int components = (int)model->components, size = components * n;
    matrix_features(g, blas, current, components, set->bulk, in.values, in.stride, &work->matrix,
                    work->model);
    for (int64_t d = 0; d < model->densities; d++) {
        for (int i = 0; i < size; i++)
            work->features[d * size + i] += set->bulk_shares[d] * work->model[i];
    }
}

DISPATCHED void set_bulk_potential(const orbital_set *set, const local_model *model, int n,
                                   const pass_buffers *work) {
    const int size = (int)model->components * n;
    memset(work->model, 0, size * sizeof(double));
    for (int64_t d = 0; d < model->densities; d++) {
        for (int i = 0; i < size; i++)
            work->model[i] += set->bulk_shares[d] * work->potentials[d * size + i];
    }
}

DISPATCHED static int pass_block(const grid *g, const precision *blas, const orbital_set *set,
                                 const local_model *model, int64_t number, const pass_buffers *work,
                                 const outputs *out) {
    const int orbitals = (int)model->orbitals, derivatives = derivatives_of(model);
    const block current = open_block(g, number, derivatives, work->block);
    const int n = current.n, width = derivatives * n;
    const int64_t rows = model->densities * model->components;
    if (!current.count) return DONE;

    set_features(g, blas, set, model, &current, work);
    tabulate(g, &current, rows, work->features, out->features);
    if (!out->energy) return DONE;

    const int status =
        model_evaluate(model, n, work->features, work->model, work->energy, work->potentials);
    if (status != DONE) return status;
    const double *weights = g->weights + current.start;
    double energy = 0;
#pragma omp simd reduction(+ : energy)
    for (int i = 0; i < n; i++) energy += weights[i] * work->energy[i];
    *out->energy += energy;
    tabulate(g, &current, rows, work->potentials, out->potentials);
    if (!out->applied) return DONE;

    if (set->bulk) {
        set_bulk_potential(set, model, n, work);
        add_half_matrix(g, blas, &current, (int)model->components, work->model, n, &work->matrix,
                        out->bulk_half);
    }
    const operands in = operands_of(blas, &current, width, work);
    model_apply(model, n, work->potentials, weights, work->model, work->psi);
    if (is_single(blas)) to_precision(blas, orbitals * width, work->psi, in.psi);
    memset(work->by_function, 0, current.count * orbitals * blas->size);
    transform(TO_FUNCTIONS, blas, set, orbitals, &current, in.values, in.stride, width,
              work->by_function, in.psi);
    for (int64_t f = 0; f < current.count; f++) {
        double *row = out->applied + current.functions[f] * orbitals;
        for (int k = 0; k < orbitals; k++)
            row[k] += number_at(blas, work->by_function, f * orbitals + k);
    }
    return DONE;
}

pass_buffers open_pass_buffers(const grid *g, const local_model *model, int derivatives) {
    const int64_t points = g->most_points, functions = g->set->function_count;
    const int64_t block_size = block_work(g, derivatives);
    const int64_t psi_size = model->orbitals * derivatives_of(model) * points;
    const int64_t feature_size = model->densities * model->components * points;
    const int64_t value_size = functions * derivatives_of(model) * points;
    const int64_t size = block_size + 2 * psi_size + 2 * feature_size + (1 + MODEL_WORK) * points +
                         value_size + functions * model->orbitals + matrix_work(g);
    pass_buffers work = {.block = malloc(size * sizeof(double))};
    if (!work.block) return work;
    work.psi = work.block + block_size;
    work.features = work.psi + psi_size;
    work.potentials = work.features + feature_size;
    work.energy = work.potentials + feature_size;
    work.model = work.energy + points;
    work.values = (char *)(work.model + MODEL_WORK * points);
    work.narrow_psi = work.values + value_size * sizeof(double);
    work.by_function = work.narrow_psi + psi_size * sizeof(double);
    work.matrix = lay_out_matrix_work(g, work.block + size - matrix_work(g));
    return work;
}

/* Passes over the blocks with these `numbers`. The products are taken in the precision of `blas`.
 */
int elda_grid_pass(const grid *g, const int64_t *numbers, int64_t count, const precision *blas,
                   const orbital_set *set, const local_model *model, const outputs *out) {
    const pass_buffers work = open_pass_buffers(g, model, derivatives_of(model));
    if (!work.block) return OUT_OF_MEMORY;
    int status = DONE;
    for (int64_t k = 0; k < count && status == DONE; k++) {
        status = pass_block(g, blas, set, model, numbers[k], &work, out);
    }
    free(work.block);
    return status;
}
