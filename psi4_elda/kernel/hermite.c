/* Expands the product of two shells in Hermite Gaussians. See hermite.h.
 * SPDX-License-Identifier: LGPL-3.0-or-later */
#include "hermite.h"

#define PI 3.14159265358979323846
/* A product of primitives that holds less charge than this is left out. */
#define NEGLIGIBLE_CHARGE 1e-16

/* Along one axis: x_A^i x_B^j as a sum of Hermite Gaussians t. A slope raises i by one. */
typedef double axis_table[HIGHEST_MOMENTUM + 2][HIGHEST_MOMENTUM + 1][2 * HIGHEST_MOMENTUM + 3];

/* Multiplies an expansion of this degree by (x - X), where X lies `offset` before the centre. */
static void raise_power(const double *from, int degree, double offset, double spread, double *to) {
    for (int t = 0; t <= degree + 1; t++) {
        to[t] = t <= degree ? offset * from[t] : 0;
        if (t > 0) to[t] += spread / 2 * from[t - 1];
        if (t < degree) to[t] += (t + 1) * from[t + 1];
    }
}

static void fill_axis(int first_degree, int second_degree, double from_first, double from_second,
                      double spread, axis_table table) {
    table[0][0][0] = 1;
    for (int i = 0; i <= first_degree; i++) {
        if (i > 0) raise_power(table[i - 1][0], i - 1, from_first, spread, table[i][0]);
        for (int j = 1; j <= second_degree; j++) {
            raise_power(table[i][j - 1], i + j - 1, from_second, spread, table[i][j]);
        }
    }
}

static int hermite_number(int t, int u, int v) {
    return monomials_to(t + u + v - 1) + (u + v) * (u + v + 1) / 2 + v;
}

/* Adds to `row` the expansion of the product of two monomials, with these powers. */
static void add_monomials(axis_table *tables, const int64_t *first, const int64_t *second,
                          double factor, double *row) {
    const double *x = tables[0][first[0]][second[0]];
    const double *y = tables[1][first[1]][second[1]];
    const double *z = tables[2][first[2]][second[2]];
    for (int t = 0; t <= first[0] + second[0]; t++) {
        for (int u = 0; u <= first[1] + second[1]; u++) {
            for (int v = 0; v <= first[2] + second[2]; v++) {
                row[hermite_number(t, u, v)] += factor * x[t] * y[u] * z[v];
            }
        }
    }
}

/* Adds the same, differentiated by the first centre along one axis. */
static void add_slope(axis_table *tables, const int64_t *first, const int64_t *second, int axis,
                      double exponent, double factor, double *row) {
    int64_t powers[3] = {first[0], first[1], first[2]};
    powers[axis] = first[axis] + 1;
    add_monomials(tables, powers, second, 2 * exponent * factor, row);
    powers[axis] = first[axis] - 1;
    if (first[axis] > 0) add_monomials(tables, powers, second, -(double)first[axis] * factor, row);
}

/* Adds the expansion of two functions to `row`, and any slopes `slope_stride` further on each. */
static void add_functions(const basis *first_set, int64_t first, const basis *second_set,
                          int64_t second, axis_table *tables, double exponent, double charge,
                          int64_t slope_stride, double *row) {
    const int64_t *lefts =
        first_set->first_term + MOST_DERIVATIVES * first_set->polynomial_of[first];
    const int64_t *rights =
        second_set->first_term + MOST_DERIVATIVES * second_set->polynomial_of[second];
    for (int64_t left = lefts[0]; left < lefts[1]; left++) {
        const int64_t *left_powers = first_set->monomials[first_set->term_monomials[left]].powers;
        for (int64_t right = rights[0]; right < rights[1]; right++) {
            const int64_t *right_powers =
                second_set->monomials[second_set->term_monomials[right]].powers;
            const double factor =
                charge * first_set->term_coefficients[left] * second_set->term_coefficients[right];
            add_monomials(tables, left_powers, right_powers, factor, row);
            for (int axis = 0; axis < 3 && slope_stride; axis++) {
                double *slope_row = row + (axis + 1) * slope_stride;
                add_slope(tables, left_powers, right_powers, axis, exponent, factor, slope_row);
            }
        }
    }
}

/* Expands the products of two shells' primitives. Its `products` are NULL if memory ran out. */
shell_pair expand_pair(const basis *first_set, int64_t first, const basis *second_set,
                       int64_t second, int has_slopes) {
    const int first_degree = (int)first_set->momenta[first];
    const int second_degree = (int)second_set->momenta[second];
    const int64_t *lefts = first_set->first_function + first;
    const int64_t *rights = second_set->first_function + second;
    shell_pair pair = {.first_size = (int)(lefts[1] - lefts[0]),
                       .second_size = (int)(rights[1] - rights[0]),
                       .degree = first_degree + second_degree};
    pair.terms = monomials_to(pair.degree + has_slopes);
    const int64_t *as = first_set->first_primitive + first,
                  *bs = second_set->first_primitive + second;
    const int64_t most = (as[1] - as[0]) * (bs[1] - bs[0]);
    const int64_t table_size = (int64_t)pair.first_size * pair.second_size * pair.terms;
    const int64_t size = table_size * (has_slopes ? 4 : 1);
    pair.products = calloc(most, sizeof(product) + size * sizeof(double));
    if (!pair.products) return pair;

    const double *here = first_set->centres + 3 * first, *there = second_set->centres + 3 * second;
    double squared_distance = 0;
    for (int axis = 0; axis < 3; axis++) squared_distance += pow(here[axis] - there[axis], 2);
    const double polynomial_bound = pow(1 + sqrt(squared_distance), pair.degree);
    for (int64_t a = as[0]; a < as[1]; a++) {
        for (int64_t b = bs[0]; b < bs[1]; b++) {
            const double left = first_set->exponents[a], right = second_set->exponents[b];
            const double spread = 1 / (left + right);
            const double charge = first_set->coefficients[a] * second_set->coefficients[b] * PI *
                                  spread * sqrt(PI * spread) *
                                  exp(-left * right * spread * squared_distance);
            if (fabs(charge) * polynomial_bound < NEGLIGIBLE_CHARGE) continue;
            product *made = pair.products + pair.count;
            made->spread = spread;
            made->expansion = (double *)(pair.products + most) + pair.count * size;
            pair.count++;
            axis_table tables[3];
            for (int axis = 0; axis < 3; axis++) {
                const double span = there[axis] - here[axis];
                made->centre[axis] = here[axis] + right * spread * span;
                fill_axis(first_degree + has_slopes, second_degree, right * spread * span,
                          -left * spread * span, spread, tables[axis]);
            }
            double *row = made->expansion;
            for (int64_t f = lefts[0]; f < lefts[1]; f++) {
                for (int64_t g = rights[0]; g < rights[1]; g++, row += pair.terms) {
                    add_functions(first_set, f, second_set, g, tables, left, charge,
                                  has_slopes ? table_size : 0, row);
                }
            }
        }
    }
    return pair;
}
