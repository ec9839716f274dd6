/* From the orbitals' values to the densities, the functional, and its potential on each orbital.
 * SPDX-License-Identifier: LGPL-3.0-or-later */
#include "local_model.h"

#include "elda_xc.h"

/* Electrons per cubic bohr. Below this a point adds nothing, whatever LibXC returns there. */
#define NO_DENSITY 1e-14

typedef void lda_function(const void *, size_t, const double *, double *, double *);
typedef void gga_function(const void *, size_t, const double *, const double *, double *, double *,
                          double *);
typedef void meta_function(const void *, size_t, const double *, const double *, const double *,
                           const double *, double *, double *, double *, double *, double *);

/* Returns the end of the run of orbitals from `first` that every density holds alike. */
static int64_t end_of_shell(const local_model *model, int64_t first) {
    const double *shares = model->shares + first * model->densities;
    int64_t end = first + 1;
    while (end < model->orbitals && !memcmp(shares, model->shares + end * model->densities,
                                            model->densities * sizeof(double))) {
        end++;
    }
    return end;
}

/* Adds one orbital's density, gradient and tau to `sums`. */
INLINE void add_orbital(int components, int n, const double *restrict psi, double *restrict sums) {
#pragma omp simd
    for (int i = 0; i < n; i++) {
        sums[i] += psi[i] * psi[i];
        if (components == 1) continue;
        const double x = psi[n + i], y = psi[2 * n + i], z = psi[3 * n + i];
        sums[n + i] += 2 * psi[i] * x;
        sums[2 * n + i] += 2 * psi[i] * y;
        sums[3 * n + i] += 2 * psi[i] * z;
        if (components == 5) sums[4 * n + i] += (x * x + y * y + z * z) / 2;
    }
}

DISPATCHED void model_features(const local_model *model, int n, const double *psi, double *work,
                               double *features) {
    const int size = (int)model->components * n, stride = derivatives_of(model) * n;
    memset(features, 0, model->densities * size * sizeof(double));
    for (int64_t first = 0, end; first < model->orbitals; first = end) {
        end = end_of_shell(model, first);
        memset(work, 0, size * sizeof(double));
        for (int64_t k = first; k < end; k++) {
            /* A constant argument gives each family a loop of its own, free of branches. */
            if (model->components == 1) add_orbital(1, n, psi + k * stride, work);
            if (model->components == 4) add_orbital(4, n, psi + k * stride, work);
            if (model->components == 5) add_orbital(5, n, psi + k * stride, work);
        }
        for (int64_t d = 0; d < model->densities; d++) {
            const double share = model->shares[first * model->densities + d];
            for (int i = 0; i < size; i++) features[d * size + i] += share * work[i];
        }
    }
}

/* One determinant's inputs and outputs as LibXC lays them out, with the spins interleaved. */
typedef struct {
    double *rho, *sigma, *laplacian, *tau, *zk, *vrho, *vsigma, *vlaplacian, *vtau;
} libxc_arrays;

/* Lays one determinant's `features` out in `work`, for LibXC. */
INLINE libxc_arrays interleaved(int components, int spins, int n, const double *features,
                                double *work) {
    const libxc_arrays arrays = {.rho = work,
                                 .sigma = work + 2 * n,
                                 .laplacian = work + 5 * n,
                                 .tau = work + 7 * n,
                                 .zk = work + 9 * n,
                                 .vrho = work + 10 * n,
                                 .vsigma = work + 12 * n,
                                 .vlaplacian = work + 15 * n,
                                 .vtau = work + 17 * n};
    const int sigmas = 2 * spins - 1;
    for (int s = 0; s < spins; s++) {
        const double *first = features + s * components * n;
        for (int i = 0; i < n; i++) arrays.rho[spins * i + s] = first[i];
        for (int t = s; t < spins && components > 1; t++) {
            const double *second = features + t * components * n;
            for (int i = 0; i < n; i++) {
                arrays.sigma[sigmas * i + s + t] = first[n + i] * second[n + i] +
                                                   first[2 * n + i] * second[2 * n + i] +
                                                   first[3 * n + i] * second[3 * n + i];
            }
        }
        for (int i = 0; i < n && components == 5; i++) {
            arrays.tau[spins * i + s] = first[4 * n + i];
            arrays.laplacian[spins * i + s] = 0;
        }
    }
    return arrays;
}

static void call_libxc(const libxc_part *part, int spins, size_t n, const libxc_arrays *a) {
    const void *functional = part->by_spins[spins - 1];
    if (part->components == 1) {
        ((lda_function *)part->exc_vxc)(functional, n, a->rho, a->zk, a->vrho);
    } else if (part->components == 4) {
        ((gga_function *)part->exc_vxc)(functional, n, a->rho, a->sigma, a->zk, a->vrho, a->vsigma);
    } else {
        ((meta_function *)part->exc_vxc)(functional, n, a->rho, a->sigma, a->laplacian, a->tau,
                                         a->zk, a->vrho, a->vsigma, a->vlaplacian, a->vtau);
    }
}

/* Adds `share` of a functional's outputs, where the density is `least_density` at least.
 * The functional itself has `used` of the model's `components`. */
INLINE void add_outputs(int components, int used, int spins, int n, double share,
                        double least_density, const libxc_arrays *arrays, const double *features,
                        double *energy, double *potentials) {
    const int sigmas = 2 * spins - 1, size = components * n;
    for (int i = 0; i < n; i++) {
        const double density =
            arrays->rho[spins * i] + (spins - 1) * arrays->rho[spins * i + spins - 1];
        if (density < least_density) continue;
        energy[i] += share * arrays->zk[i] * density;
        for (int s = 0; s < spins; s++) {
            double *potential = potentials + s * size + i;
            potential[0] += share * arrays->vrho[spins * i + s];
            if (used == 5) potential[4 * n] += share * arrays->vtau[spins * i + s];
            for (int t = 0; t < spins && used > 1; t++) {
                const double by_sigma = (1 + (s == t)) * share * arrays->vsigma[sigmas * i + s + t];
                for (int axis = 1; axis < 4; axis++) {
                    potential[axis * n] += by_sigma * features[t * size + axis * n + i];
                }
            }
        }
    }
}

/* Adds one determinant's energy per volume, and sets the potentials of its densities. */
INLINE void add_determinant(const local_model *model, int spins, double weight, int n,
                            const double *features, double *work, double *energy,
                            double *potentials) {
    const int components = (int)model->components;
    const libxc_arrays arrays = interleaved(components, spins, n, features, work);
    memset(potentials, 0, spins * components * n * sizeof(double));
    if (model->built_in) {
        const elda_func_type functional = {.id = (int)model->built_in, .nspin = spins};
        elda_lda(&functional, (size_t)n, arrays.rho, arrays.zk, arrays.vrho, NULL);
        add_outputs(1, 1, spins, n, weight, -INFINITY, &arrays, features, energy, potentials);
    }
    for (const libxc_part *part = model->parts; part < model->parts + model->part_count; part++) {
        call_libxc(part, spins, (size_t)n, &arrays);
        add_outputs(components, (int)part->components, spins, n, weight * *part->share, NO_DENSITY,
                    &arrays, features, energy, potentials);
    }
}

/* Sets the energy per volume, and its derivative by each of the `features`. */
DISPATCHED int model_evaluate(const local_model *model, int n, const double *features, double *work,
                              double *energy, double *potentials) {
    if (model->callback) {
        return model->callback(n, features, energy, potentials) ? CALLBACK_FAILED : DONE;
    }
    memset(energy, 0, n * sizeof(double));
    for (int64_t k = 0; k < model->determinants; k++) {
        const double weight = model->determinant_weights[k];
        if (model->spins[k] == 1)
            add_determinant(model, 1, weight, n, features, work, energy, potentials);
        else add_determinant(model, 2, weight, n, features, work, energy, potentials);
        features += model->spins[k] * model->components * n;
        potentials += model->spins[k] * model->components * n;
    }
    return DONE;
}

/* Replaces one orbital's values by the potential `felt` acting on them. */
INLINE void apply_to_orbital(int components, int n, const double *restrict felt,
                             double *restrict psi) {
#pragma omp simd
    for (int i = 0; i < n; i++) {
        const double value = psi[i];
        double by_value = felt[i] * value;
        UNROLL for (int axis = 1; axis < 4; axis++) {
            if (components == 1) continue;
            const double slope = psi[axis * n + i];
            by_value += felt[axis * n + i] * slope;
            const double from_tau = components == 5 ? felt[4 * n + i] / 2 * slope : 0;
            psi[axis * n + i] = felt[axis * n + i] * value + from_tau;
        }
        psi[i] = by_value;
    }
}

/* Overwrites `psi` with half the derivative by it of the energy, summed with these `weights`. */
DISPATCHED void model_apply(const local_model *model, int n, const double *potentials,
                            const double *weights, double *work, double *psi) {
    const int size = (int)model->components * n, stride = derivatives_of(model) * n;
    for (int64_t first = 0, end; first < model->orbitals; first = end) {
        end = end_of_shell(model, first);
        memset(work, 0, size * sizeof(double));
        for (int64_t d = 0; d < model->densities; d++) {
            const double share = model->shares[first * model->densities + d];
            for (int row = 0; row < size; row += n) {
                const double *potential = potentials + d * size + row;
                for (int i = 0; i < n; i++) work[row + i] += share * weights[i] * potential[i];
            }
        }
        for (int64_t k = first; k < end; k++) {
            if (model->components == 1) apply_to_orbital(1, n, work, psi + k * stride);
            if (model->components == 4) apply_to_orbital(4, n, work, psi + k * stride);
            if (model->components == 5) apply_to_orbital(5, n, work, psi + k * stride);
        }
    }
}

int elda_model_evaluate(const local_model *model, int64_t n, const double *features, double *energy,
                        double *potentials) {
    double *work = malloc(MODEL_WORK * n * sizeof(double));
    if (!work) return OUT_OF_MEMORY;
    const int status = model_evaluate(model, (int)n, features, work, energy, potentials);
    free(work);
    return status;
}
