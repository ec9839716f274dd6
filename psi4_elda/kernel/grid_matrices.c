/* Between matrices and the points of a grid: the matrix of a totally symmetric potential, and the
 * density of a matrix.
 * SPDX-License-Identifier: LGPL-3.0-or-later */
#include "grid.h"

typedef matrix_buffers buffers;

matrix_buffers lay_out_matrix_work(const grid *g, double *work) {
    const int64_t points = g->most_points, values = g->set->function_count * points;
    double *left = work + 9 * points;
    return (matrix_buffers){.weighted = work,
                            .factors = work + 5 * points,
                            .row = work + 6 * points,
                            .left = (char *)left,
                            .right = (char *)(left + 3 * values),
                            .product = (char *)(left + 4 * values)};
}

/* Adds to `product` the sum of weighted[i] * f[i] * g[i], for each two of `rows` functions.
 * It runs over `copies` derivatives of each, from `values`. BLAS fills one triangle alone. */
INLINE void add_gram(const precision *blas, const buffers *work, const double *values, int stride,
                     int rows, int copies, int n, const double *weighted) {
    const int width = copies * n;
    /* A product with itself takes half the work, but serves one sign at a time. */
    for (int sign = -1; sign <= 1; sign += 2) {
        int has_sign = 0;
        for (int i = 0; i < n; i++) {
            work->factors[i] = sqrt(larger(sign * weighted[i], 0));
            has_sign |= work->factors[i] > 0;
        }
        if (!has_sign) continue;
        for (int64_t f = 0; f < rows; f++) {
            for (int start = 0; start < width; start += n) {
                const double *from = values + f * stride + start;
                for (int i = 0; i < n; i++) work->row[start + i] = from[i] * work->factors[i];
            }
            to_precision(blas, width, work->row, work->left + f * width * blas->size);
        }
        blas->syrk("U", "T", &rows, &width, sign > 0 ? blas->one : blas->minus_one, work->left,
                   &width, blas->one, work->product, &rows);
    }
}

/* Adds to `product` half the matrix of a potential on the density and its gradient: the matrix is
 * the sum of that half and its transpose. */
INLINE void add_gradient_half(const precision *blas, const buffers *work, const double *values,
                              int stride, int rows, int n, const double *weighted) {
    for (int64_t f = 0; f < rows; f++) {
        const double *from = values + f * stride;
#pragma omp simd
        for (int i = 0; i < n; i++) {
            work->row[i] = weighted[i] / 2 * from[i] + weighted[n + i] * from[n + i] +
                           weighted[2 * n + i] * from[2 * n + i] +
                           weighted[3 * n + i] * from[3 * n + i];
        }
        to_precision(blas, n, work->row, work->left + f * n * blas->size);
        to_precision(blas, n, from, work->right + f * n * blas->size);
    }
    blas->gemm("T", "N", &rows, &rows, &n, blas->one, work->left, &n, work->right, &n, blas->one,
               work->product, &rows);
}

/* Sets `product` to half the matrix of one weighted potential, among `rows` functions. */
INLINE void half_matrix(const precision *blas, const buffers *work, const double *values,
                        int stride, int rows, int components, int n) {
    memset(work->product, 0, (size_t)rows * rows * blas->size);
    if (components == 1) add_gram(blas, work, values, stride, rows, 1, n, work->weighted);
    if (components == 5)
        add_gram(blas, work, values + n, stride, rows, 3, n, work->weighted + 4 * n);
    /* A triangle and its transpose count the diagonal twice. */
    for (int64_t place = 0; place < (int64_t)rows * rows; place += rows + 1) {
        set_number(blas, work->product, place, number_at(blas, work->product, place) / 2);
    }
    if (components > 1) add_gradient_half(blas, work, values, stride, rows, n, work->weighted);
}

DISPATCHED void add_half_matrix(const grid *g, const precision *blas, const block *current,
                                int components, const double *potential, int64_t stride,
                                const buffers *work, double *half) {
    const int n = current->n;
    for (int c = 0; c < components; c++) {
        const double *from = potential + c * stride;
        const double factor = c == 4 ? 0.5 : 1; /* tau is half the sum of squared slopes */
        for (int i = 0; i < n; i++) {
            work->weighted[c * n + i] = factor * from[i] * g->weights[current->start + i];
        }
    }
    for (int64_t irrep = 0; irrep < g->irreps; irrep++) {
        const int64_t first = current->edges[irrep] - current->edges[0];
        const int rows = (int)(current->edges[irrep + 1] - current->edges[irrep]);
        if (!rows) continue;
        const double *values = current->values + first * current->stride;
        half_matrix(blas, work, values, current->stride, rows, components, n);
        const int64_t *functions = current->functions + first;
        for (int64_t f = 0; f < rows; f++) {
            double *row = half + functions[f] * g->set->function_count;
            const int64_t filled = components == 1 ? f + 1 : rows;
            for (int64_t k = 0; k < filled; k++) {
                row[functions[k]] += number_at(blas, work->product, f * rows + k);
            }
        }
    }
}

/* Adds to each of `halves` (matrices, functions, functions) half the matrix of one of the
 * `potentials` (matrices, components, all points), over the blocks with these `numbers`. */
int elda_grid_matrices(const grid *g, const int64_t *numbers, int64_t count, const precision *blas,
                       int64_t matrices, int64_t components, const double *potentials,
                       double *halves) {
    const int derivatives = components > 1 ? 4 : 1;
    const int64_t functions = g->set->function_count, stride = g->point_count;
    double *memory = malloc((block_work(g, derivatives) + matrix_work(g)) * sizeof(double));
    if (!memory) return OUT_OF_MEMORY;
    const buffers work = lay_out_matrix_work(g, memory + block_work(g, derivatives));
    for (int64_t k = 0; k < count; k++) {
        const block current = open_block(g, numbers[k], derivatives, memory);
        for (int64_t m = 0; m < matrices; m++) {
            const double *potential = potentials + m * components * stride + current.start;
            add_half_matrix(g, blas, &current, (int)components, potential, stride, &work,
                            halves + m * functions * functions);
        }
    }
    free(memory);
    return DONE;
}

/* Adds `rows` functions' part of a density, of its gradient and of tau to `sums`. `applied` is the
 * density matrix times their values, and for tau times their slopes too. */
INLINE void add_products(const precision *blas, int components, int rows, int n,
                         const double *values, int stride, const char *applied, double *row,
                         double *restrict sums) {
    const int width = components == 5 ? 4 * n : n;
    for (int64_t f = 0; f < rows; f++, values += stride) {
        const double *partner = (const double *)applied + f * width;
        if (is_single(blas)) {
            for (int i = 0; i < width; i++) row[i] = ((const float *)applied)[f * width + i];
            partner = row;
        }
        for (int i = 0; i < n; i++) sums[i] += values[i] * partner[i];
        for (int start = n; start < 4 * n && components > 1; start += n) {
            for (int i = 0; i < n; i++) sums[start + i] += 2 * values[start + i] * partner[i];
            if (components < 5) continue;
            for (int i = 0; i < n; i++)
                sums[4 * n + i] += values[start + i] * partner[start + i] / 2;
        }
    }
}

DISPATCHED void matrix_features(const grid *g, const precision *blas, const block *current,
                                int components, const double *matrix, const char *values,
                                int stride, const buffers *work, double *sums) {
    const int n = current->n, width = components == 5 ? 4 * n : n;
    memset(sums, 0, components * n * sizeof(double));
    for (int64_t irrep = 0; irrep < g->irreps; irrep++) {
        const int64_t first = current->edges[irrep] - current->edges[0];
        const int rows = (int)(current->edges[irrep + 1] - current->edges[irrep]);
        if (!rows) continue;
        const int64_t *functions = current->functions + first;
        for (int64_t f = 0; f < rows; f++) {
            const double *row = matrix + functions[f] * g->set->function_count;
            for (int k = 0; k < rows; k++)
                set_number(blas, work->product, f * rows + k, row[functions[k]]);
        }
        /* `left` runs on into `right`, so it has room for all four rows of each function. */
        blas->gemm("N", "N", &width, &rows, &rows, blas->one, values + first * stride * blas->size,
                   &stride, work->product, &rows, blas->zero, work->left, &width);
        add_products(blas, components, rows, n, current->values + first * current->stride,
                     current->stride, work->left, work->weighted, sums);
    }
    /* Rounding can leave a sum of squares below zero. */
    for (int i = 0; i < n; i++) sums[i] = larger(sums[i], 0);
    for (int i = 0; i < n && components == 5; i++) sums[4 * n + i] = larger(sums[4 * n + i], 0);
}
