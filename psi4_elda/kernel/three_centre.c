/* Coulomb integrals (ab|c) between products of basis functions and Gaussian sources, and their
 * derivatives by the three centres. The sources are worked on LANES at a time.
 *
 * Two Gaussians of unit charge and exponents p and q repel by 2 sqrt(alpha / pi) F_0(alpha r^2),
 * with 1 / alpha = 1 / p + 1 / q. All else is a derivative of that. A source has only its "spread"
 * 1 / q here: 0 makes it a point charge, and adding 1 / omega^2 gives erf(omega r) / r.
 * SPDX-License-Identifier: LGPL-3.0-or-later */
#include "hermite.h"

/* These must equal those of integrals/three_centre.py. */
#define LANES 16
#define BOYS_STEPS 16 /* rows of the table for each unit of the argument */
#define BOYS_END 36   /* from here on, erf(sqrt(x)) is 1 to rounding */
#define BOYS_TERMS 8  /* of the Taylor series between two rows */
#define BOYS_ORDERS (3 * HIGHEST_MOMENTUM + 1 + BOYS_TERMS)

#define ROOT_PI 1.7724538509055160273
#define FOR_LANES _Pragma("omp simd") for (int i = 0; i < LANES; i++)

typedef double lanes[LANES];

/* Primitive sources of one angular momentum. A spare lane has a coefficient of zero. */
typedef struct {
    lanes centre[3], spread, coefficient;
    lanes twice_exponent; /* each step down in a Cartesian function's degree brings this factor */
} batch;

/* The Hermite Gaussians that make up the sources of one angular momentum. */
typedef struct {
    int64_t momentum, size, batch_count;
    const int64_t *first_term, *term_hermites, *term_steps_down; /* by function, then by term */
    const double *term_coefficients;
    const batch *batches;
    const int64_t *columns; /* (batches, size, LANES): where each function goes, or -1 */
    const int64_t *owners;  /* (batches, LANES): the row of the gradient that each moves with */
} family;

typedef struct {
    int64_t column_count, family_count;
    const family *families;
    const double *boys;    /* (BOYS_STEPS * BOYS_END + 1, BOYS_ORDERS) */
    const int32_t *raised; /* [monomials_to(2 HIGHEST_MOMENTUM + 1) * c + a]: the number of a + c */
} source_set;

typedef struct {
    const basis *first, *second;
    const int64_t *shells; /* (count, 2) */
    int64_t count;
    const int32_t *rows; /* (first's functions, second's): each pair's row, or -1 */
    int64_t first_row;   /* the row at which the caller's array begins */
} pair_set;

/* Sets Boys's functions F_0 to F_top of each lane's x. */
INLINE void boys_functions(const double *table, int top, const lanes x, lanes *restrict values) {
    lanes decay, half_inverse;
    int has_near = 0;
    FOR_LANES {
        decay[i] = exp_of_minus(x[i]);
        half_inverse[i] = 0.5 / larger(x[i], BOYS_END);
        values[0][i] = ROOT_PI * sqrt(half_inverse[i] / 2);
    }
    /* The recursion is stable upwards for a large x, and downwards for a small one. */
    for (int n = 0; n < top; n++) {
        FOR_LANES values[n + 1][i] = ((2 * n + 1) * values[n][i] - decay[i]) * half_inverse[i];
    }
    for (int i = 0; i < LANES; i++) {
        if (x[i] >= BOYS_END) continue;
        has_near = 1;
        const int row = (int)(x[i] * BOYS_STEPS + 0.5);
        const double *derivatives = table + row * BOYS_ORDERS + top;
        const double step = (double)row / BOYS_STEPS - x[i];
        double sum = derivatives[BOYS_TERMS - 1];
        UNROLL for (int k = BOYS_TERMS - 1; k > 0; k--) {
            sum = derivatives[k - 1] + sum * (step * (1.0 / k));
        }
        values[top][i] = sum;
    }
    for (int n = top - 1; n >= 0 && has_near; n--) {
        const double factor = 1.0 / (2 * n + 1);
        FOR_LANES {
            const double downwards = (2 * x[i] * values[n + 1][i] + decay[i]) * factor;
            values[n][i] = x[i] < BOYS_END ? downwards : values[n][i];
        }
    }
}

/* Sets the derivatives by the product's centre, up to `degree`, of its repulsion with each lane. */
INLINE void repulsion_derivatives(const source_set *sources, const monomial *monomials,
                                  const product *here, const batch *there, int degree,
                                  lanes *restrict derivatives) {
    lanes offset[3], alpha, x, factor, scaled[3 * HIGHEST_MOMENTUM + 2];
    FOR_LANES {
        double square = 0;
        UNROLL for (int axis = 0; axis < 3; axis++) {
            offset[axis][i] = here->centre[axis] - there->centre[axis][i];
            square += offset[axis][i] * offset[axis][i];
        }
        alpha[i] = 1 / (here->spread + there->spread[i]);
        x[i] = alpha[i] * square;
        factor[i] = 2 / ROOT_PI * sqrt(alpha[i]) * there->coefficient[i];
    }
    boys_functions(sources->boys, degree, x, scaled);
    for (int n = 0; n <= degree; n++) {
        FOR_LANES {
            scaled[n][i] *= factor[i];
            factor[i] *= -2 * alpha[i];
        }
    }
    /* Each order n follows from n + 1. Going down, the entries that it needs are still the old. */
    for (int n = degree; n >= 0; n--) {
        for (int k = monomials_to(degree - n) - 1; k > 0; k--) {
            const monomial *entry = monomials + k;
            const double lower_power = (double)(entry->powers[entry->axis] - 1);
            FOR_LANES {
                derivatives[k][i] = offset[entry->axis][i] * derivatives[entry->parent][i] +
                                    lower_power * derivatives[entry->grandparent][i];
            }
        }
        FOR_LANES derivatives[0][i] = scaled[n][i];
    }
}

/* Sets `potentials` (size, terms): each source function's with each Hermite Gaussian of a product.
 */
INLINE void source_potentials(const source_set *sources, const family *kind, const batch *there,
                              int terms, lanes *restrict derivatives, lanes *restrict potentials) {
    const int stride = monomials_to(2 * HIGHEST_MOMENTUM + 1);
    for (int64_t m = 0; m < kind->size; m++, potentials += terms) {
        for (int64_t term = kind->first_term[m]; term < kind->first_term[m + 1]; term++) {
            const int32_t *raised = sources->raised + stride * kind->term_hermites[term];
            lanes factor;
            FOR_LANES factor[i] = kind->term_coefficients[term];
            for (int64_t step = 0; step < kind->term_steps_down[term]; step++) {
                FOR_LANES factor[i] *= there->twice_exponent[i];
            }
            if (term == kind->first_term[m]) {
                for (int t = 0; t < terms; t++) {
                    FOR_LANES potentials[t][i] = factor[i] * derivatives[raised[t]][i];
                }
            } else {
                for (int t = 0; t < terms; t++) {
                    FOR_LANES potentials[t][i] += factor[i] * derivatives[raised[t]][i];
                }
            }
        }
    }
}

/* Adds sum_t weights[t] * rows[t] to `total`. */
INLINE void add_weighted(int count, const double *weights, lanes *restrict rows,
                         double *restrict total) {
    lanes sum;
    FOR_LANES sum[i] = total[i];
    for (int t = 0; t < count; t++) {
        FOR_LANES sum[i] += weights[t] * rows[t][i];
    }
    FOR_LANES total[i] = sum[i];
}

/* One pair of shells, with the row of each pair of its functions, and work space. */
typedef struct {
    shell_pair pair;
    int size;      /* its pairs of functions */
    int64_t *rows; /* counted from the start of the caller's array; negative if left out */
    lanes *derivatives, *potentials, *block, *contracted;
    void *memory;
} task;

static void close_task(task *job) {
    free(job->pair.products);
    free(job->memory);
}

/* Prepares pair number `k`. Its `memory` is NULL if that ran out. */
static task open_task(const pair_set *pairs, int64_t k, const source_set *sources, int has_slopes) {
    const int64_t first = pairs->shells[2 * k], second = pairs->shells[2 * k + 1];
    task job = {.pair = expand_pair(pairs->first, first, pairs->second, second, has_slopes)};
    job.size = job.pair.first_size * job.pair.second_size;
    const family *largest = sources->families + sources->family_count - 1;
    const int64_t derivatives = monomials_to(job.pair.degree + has_slopes + largest->momentum);
    const int64_t potentials = largest->size * job.pair.terms, block = job.size * largest->size;
    const int64_t count = 1 + derivatives + potentials + block + job.pair.terms;
    job.memory =
        job.pair.products ? malloc(count * sizeof(lanes) + job.size * sizeof(int64_t)) : NULL;
    if (!job.memory) return job;
    /* Aligned, so that no vector straddles two lines of the cache. */
    job.derivatives = (lanes *)(((uintptr_t)job.memory / sizeof(lanes) + 1) * sizeof(lanes));
    job.potentials = job.derivatives + derivatives;
    job.block = job.potentials + potentials;
    job.contracted = job.block + block;
    job.rows = (int64_t *)((lanes *)job.memory + count);
    for (int f = 0; f < job.size; f++) {
        const int64_t left = pairs->first->first_function[first] + f / job.pair.second_size;
        const int64_t right = pairs->second->first_function[second] + f % job.pair.second_size;
        const int64_t row = pairs->rows[left * pairs->second->function_count + right];
        job.rows[f] = row < 0 ? -1 : row - pairs->first_row;
    }
    return job;
}

DISPATCHED static void add_batch(const task *job, const monomial *monomials,
                                 const source_set *sources, const family *kind, int64_t number,
                                 double *integrals) {
    const batch *there = kind->batches + number;
    const int terms = job->pair.terms, degree = job->pair.degree + (int)kind->momentum;
    memset(job->block, 0, job->size * kind->size * sizeof(lanes));
    for (const product *here = job->pair.products; here < job->pair.products + job->pair.count;
         here++) {
        repulsion_derivatives(sources, monomials, here, there, degree, job->derivatives);
        source_potentials(sources, kind, there, terms, job->derivatives, job->potentials);
        for (int f = 0; f < job->size; f++) {
            for (int64_t m = 0; m < kind->size; m++) {
                add_weighted(terms, here->expansion + f * terms, job->potentials + m * terms,
                             job->block[f * kind->size + m]);
            }
        }
    }
    const int64_t count = kind->size * LANES, *columns = kind->columns + number * count;
    for (int f = 0; f < job->size; f++) {
        if (job->rows[f] < 0) continue;
        double *row = integrals + job->rows[f] * sources->column_count;
        const double *found = (const double *)(job->block + f * kind->size);
        for (int64_t k = 0; k < count; k++) {
            if (columns[k] >= 0) row[columns[k]] += found[k];
        }
    }
}

/* Adds the integrals to `integrals` (rows, columns). */
int elda_three_centre(const pair_set *pairs, const source_set *sources, double *integrals) {
    for (int64_t k = 0; k < pairs->count; k++) {
        task job = open_task(pairs, k, sources, 0);
        const int has_memory = job.memory != NULL;
        for (int64_t f = 0; f < sources->family_count && has_memory && job.pair.count; f++) {
            const family *kind = sources->families + f;
            for (int64_t number = 0; number < kind->batch_count; number++) {
                add_batch(&job, pairs->first->monomials, sources, kind, number, integrals);
            }
        }
        close_task(&job);
        if (!has_memory) return OUT_OF_MEMORY;
    }
    return DONE;
}

/* Adds the slopes of one product with a batch: by its first centre, and by both together. */
INLINE void add_product_slopes(const task *job, const source_set *sources, const family *kind,
                               const product *here, lanes *by_first, lanes *by_both) {
    const int terms = job->pair.terms, stride = monomials_to(2 * HIGHEST_MOMENTUM + 1);
    const int plain_terms = monomials_to(job->pair.degree);
    for (int f = 0; f < job->size; f++) {
        lanes *factors = job->block + f * kind->size;
        for (int t = 0; t < terms; t++) {
            lanes sum = {0};
            for (int64_t m = 0; m < kind->size; m++) {
                FOR_LANES sum[i] += factors[m][i] * job->potentials[m * terms + t][i];
            }
            FOR_LANES job->contracted[t][i] = sum[i];
        }
        for (int axis = 0; axis < 3; axis++) {
            const double *slope = here->expansion + ((axis + 1) * job->size + f) * terms;
            add_weighted(terms, slope, job->contracted, by_first[axis]);
            /* Moving both centres raises each Hermite Gaussian along the axis. */
            const int32_t *raised = sources->raised + stride * (1 + axis);
            lanes sum = {0};
            for (int t = 0; t < plain_terms; t++) {
                FOR_LANES
                    sum[i] += here->expansion[f * terms + t] * job->contracted[raised[t]][i];
            }
            FOR_LANES by_both[axis][i] += sum[i];
        }
    }
}

DISPATCHED static void add_batch_slopes(const task *job, const monomial *monomials,
                                        const source_set *sources, const family *kind,
                                        int64_t number, const double *factors,
                                        double *by_first_shell, double *by_second_shell,
                                        double *by_source) {
    const int64_t count = kind->size * LANES, *columns = kind->columns + number * count;
    for (int f = 0; f < job->size; f++) {
        double *gathered = (double *)(job->block + f * kind->size);
        for (int64_t k = 0; k < count; k++) {
            const int is_used = job->rows[f] >= 0 && columns[k] >= 0;
            gathered[k] = is_used ? factors[job->rows[f] * sources->column_count + columns[k]] : 0;
        }
    }
    const batch *there = kind->batches + number;
    const int degree = job->pair.degree + 1 + (int)kind->momentum;
    lanes by_first[3] = {{0}}, by_both[3] = {{0}};
    for (const product *here = job->pair.products; here < job->pair.products + job->pair.count;
         here++) {
        repulsion_derivatives(sources, monomials, here, there, degree, job->derivatives);
        source_potentials(sources, kind, there, job->pair.terms, job->derivatives, job->potentials);
        add_product_slopes(job, sources, kind, here, by_first, by_both);
    }
    for (int i = 0; i < LANES; i++) {
        for (int axis = 0; axis < 3; axis++) {
            by_first_shell[axis] += by_first[axis][i];
            by_second_shell[axis] += by_both[axis][i] - by_first[axis][i];
            /* Moving all three centres together changes nothing. */
            by_source[3 * kind->owners[number * LANES + i] + axis] -= by_both[axis][i];
        }
    }
}

/* Sums the task's pairs of functions into one, whose factor is in the first row. It is worth it if
 * the sources all share one column, as point charges do, and so have the same `factors`. */
static void merge_functions(task *job, const double *factors) {
    const int terms = job->pair.terms;
    for (product *here = job->pair.products; here < job->pair.products + job->pair.count; here++) {
        for (int table = 0; table < 4; table++) {
            for (int t = 0; t < terms; t++) {
                double sum = 0;
                for (int f = 0; f < job->size; f++) {
                    if (job->rows[f] < 0) continue;
                    const double *row = here->expansion + (table * job->size + f) * terms;
                    sum += factors[job->rows[f]] * row[t];
                }
                here->expansion[table * terms + t] = sum;
            }
        }
    }
    job->size = 1;
    job->rows[0] = 0;
}

/* Differentiates the sum of `factors` (rows, columns) times the integrals. Adds to rows of three:
 * for each shell of the first basis, for each of the second, and for each owner of sources. */
int elda_three_centre_slopes(const pair_set *pairs, const source_set *sources,
                             const double *factors, double *by_first, double *by_second,
                             double *by_source) {
    for (int64_t k = 0; k < pairs->count; k++) {
        task job = open_task(pairs, k, sources, 1);
        const int has_memory = job.memory != NULL, is_merged = sources->column_count == 1;
        const double one = 1, *weights = is_merged ? &one : factors;
        if (has_memory && is_merged) merge_functions(&job, factors);
        for (int64_t f = 0; f < sources->family_count && has_memory && job.pair.count; f++) {
            const family *kind = sources->families + f;
            for (int64_t number = 0; number < kind->batch_count; number++) {
                add_batch_slopes(&job, pairs->first->monomials, sources, kind, number, weights,
                                 by_first + 3 * pairs->shells[2 * k],
                                 by_second + 3 * pairs->shells[2 * k + 1], by_source);
            }
        }
        close_task(&job);
        if (!has_memory) return OUT_OF_MEMORY;
    }
    return DONE;
}
