/* Every functional here is a sum of products,
 *     eps(n, z) = X(z) eps_x(n) + sum_k W_k(z) F(rs; P_k),     z = |rho_a - rho_b| / n,
 * with F the form of Perdew and Wang. Each factor carries its two derivatives in a jet.
 * SPDX-License-Identifier: LGPL-3.0-or-later */
#include "elda_xc.h"

#include <math.h>

#include "elda_parameters.h"
#include "vector_math.h"

/* Electrons per cubic bohr. Every output is zero below this. */
#define DENSITY_THRESHOLD 1e-15
/* Keeps the second derivative of (1 - z)^(4/3) finite at full polarisation. */
#define SPIN_THRESHOLD 2.220446049250313e-16
#define CBRT_2 1.2599210498948732
#define RS_AT_UNIT_DENSITY 0.62035049089940002 /* (3 / 4 pi)^(1/3) */
#define EXCHANGE_CONSTANT 0.45816529328314289  /* (3 / 4 pi) (9 pi / 4)^(1/3) */
/* Points in one call of a loop, so that unwanted outputs fit on the stack. */
#define CHUNK 256

/* A value with its first and second derivatives by one variable. */
typedef struct {
    double v, d, dd;
} jet;

INLINE jet variable(double v) { return (jet){v, 1, 0}; }
/* a x + b */
INLINE jet affine(double a, jet x, double b) { return (jet){a * x.v + b, a * x.d, a * x.dd}; }
INLINE jet add(jet x, jet y) { return (jet){x.v + y.v, x.d + y.d, x.dd + y.dd}; }
INLINE jet times(jet x, jet y) {
    return (jet){x.v * y.v, x.d * y.v + x.v * y.d, x.dd * y.v + 2 * x.d * y.d + x.v * y.dd};
}
/* A function of x, from its value f and its derivatives df and ddf there. */
INLINE jet chain(jet x, double f, double df, double ddf) {
    return (jet){f, df * x.d, ddf * x.d * x.d + df * x.dd};
}

/* The factors X and W_k, as jets in z or fbar. */
typedef struct {
    jet exchange, row[4];
} factors;

/* The cubic through four rows that cofe and rPW92 share; s runs from row 0 to row 3. */
INLINE factors cubic(jet exchange, jet s, jet slope, const double weights[][4]) {
    const jet rest = affine(-1, s, 1), bubble = times(s, rest);
    factors f = {.exchange = exchange};
    UNROLL for (int k = 0; k < 4; k++) {
        f.row[k] = times(bubble, affine(weights[1][k], slope, weights[0][k]));
    }
    f.row[0] = add(f.row[0], rest);
    f.row[3] = add(f.row[3], s);
    return f;
}

/* The cofe gas at the occupation factor fbar. Its exchange scales as (2 / fbar)^(1/3). */
INLINE factors cofe_factors(jet fbar) {
    const double y = inverse_cbrt(fbar.v), x = CBRT_2 * y, inverse = y * y * y;
    const jet exchange = chain(fbar, x, -1.0 / 3 * x * inverse, 4.0 / 9 * x * inverse * inverse);
    return cubic(exchange, affine(-1, fbar, 2), affine(-1, fbar, 1.5), cofe_weights);
}

/* x^(4/3) */
INLINE jet four_thirds(jet x) {
    const double y = inverse_cbrt(x.v), root = x.v * y * y;
    return chain(x, x.v * root, 4.0 / 3 * root, 4.0 / 9 * y * y);
}

/* The factors of a functional at the polarisation z.
 * minority = 1 - z is passed apart, because the subtraction would lose its digits. */
INLINE factors spin_factors(int id, double z_value, double minority) {
    const jet z = variable(z_value);
    if (id == ELDA_COFE || id == ELDA_COFE_WOCC) {
        const double low = id == ELDA_COFE ? CBRT_2 / 2 : 1, high = 2 / low;
        return cofe_factors(times(affine(1 - low, z, low), affine(1 - high, z, high)));
    }
    const jet down = {larger(minority, SPIN_THRESHOLD), -1, 0};
    const jet exchange = affine(0.5, add(four_thirds(affine(1, z, 1)), four_thirds(down)), 0);
    const jet z2 = times(z, z);
    if (id == ELDA_RPW92) return cubic(exchange, z2, z2, rpw92_weights);
    const jet f = affine(1 / (CBRT_2 - 1), exchange, -1 / (CBRT_2 - 1)), z4 = times(z2, z2);
    const jet polarised = times(f, z4);
    const jet stiffness = affine(1 / pw92_weights[0][0], times(f, affine(1, z4, -1)), 0);
    return (factors){exchange, {affine(-1, polarised, 1), polarised, stiffness}};
}

/* F(rs; P) as a jet in t = log n, along which rs^k changes at the rate -k/3. */
INLINE jet perdew_wang(const double p[6], double rs, double root) {
    const double a = p[2] * root, b = p[3] * rs, c = p[4] * rs * root, d = p[5] * rs * rs;
    const jet sum = {a + b + c + d, -1.0 / 6 * (a + 2 * b + 3 * c + 4 * d),
                     1.0 / 36 * (a + 4 * b + 9 * c + 16 * d)};
    const jet q = affine(2 * p[0], sum, 0);
    const double r = 1 / (q.v * (q.v + 1));
    const jet logarithm = chain(q, log_one_plus(r * (q.v + 1)), -r, (2 * q.v + 1) * r * r);
    const jet radius = {rs, -1.0 / 3 * rs, 1.0 / 9 * rs};
    return times(affine(-2 * p[0] * p[1], radius, -2 * p[0]), logarithm);
}

/* eps and its derivatives by t = log n and by the variable of the factors, z. */
typedef struct {
    double v, t, z, tt, tz, zz;
} energy;

/* Adds the product of g, a jet in t, and w, a jet in z. */
INLINE energy accumulate(energy e, jet g, jet w) {
    return (energy){e.v + g.v * w.v,   e.t + g.d * w.v,  e.z + g.v * w.d,
                    e.tt + g.dd * w.v, e.tz + g.d * w.d, e.zz + g.v * w.dd};
}

/* Exchange, plus the first `rows` rows of correlation, at the density n. */
INLINE energy combine(int id, int rows, double n, factors f) {
    const double(*table)[6] = id == ELDA_PW92 ? pw92_rows : id == ELDA_RPW92 ? rpw92_rows : cofe_rows;
    const double rs = RS_AT_UNIT_DENSITY * inverse_cbrt(n), root = sqrt(rs);
    const double x = -EXCHANGE_CONSTANT / rs;
    energy e = accumulate((energy){0}, (jet){x, 1.0 / 3 * x, 1.0 / 9 * x}, f.exchange);
    UNROLL for (int k = 0; k < rows; k++) e = accumulate(e, perdew_wang(table[k], rs, root), f.row[k]);
    return e;
}

/* The loop over total densities. Multiplying by `kept` empties a point without a branch. */
INLINE void unpolarised(int id, size_t np, const double *restrict rho, double *restrict zk,
                        double *restrict vrho, double *restrict v2rho2) {
    const factors first_row = {{1, 0, 0}, {{1, 0, 0}}};
    for (size_t i = 0; i < np; i++) {
        const double n = larger(rho[i], DENSITY_THRESHOLD), kept = rho[i] >= DENSITY_THRESHOLD;
        const energy e = combine(id, 1, n, first_row);
        zk[i] = kept * e.v;
        vrho[i] = kept * (e.v + e.t);
        v2rho2[i] = kept * (e.t + e.tt) / n;
    }
}

/* The loop over pairs of spin densities. `second` asks for v2rho2 too. */
INLINE void polarised(int id, int second, size_t np, const double *restrict rho,
                      double *restrict zk, double *restrict vrho, double *restrict v2rho2) {
    for (size_t i = 0; i < np; i++) {
        const double a = larger(rho[2 * i], 0), b = larger(rho[2 * i + 1], 0);
        const double n = larger(a + b, DENSITY_THRESHOLD), inverse = 1 / n;
        const double kept = a + b >= DENSITY_THRESHOLD ? 1.0 : 0.0;
        const double z = fabs(a - b) * inverse, minority = 2 * (a < b ? a : b) * inverse;
        const energy e = combine(id, id == ELDA_PW92 ? 3 : 4, n, spin_factors(id, z, minority));
        /* n dz/drho for each spin. */
        const double za = a >= b ? minority : -1 - z, zb = a >= b ? -1 - z : minority;
        zk[i] = kept * e.v;
        vrho[2 * i] = kept * (e.v + e.t + za * e.z);
        vrho[2 * i + 1] = kept * (e.v + e.t + zb * e.z);
        if (second) {
            const double common = e.t + e.tt, scale = kept * inverse;
            v2rho2[3 * i] = scale * (common + 2 * za * e.tz + za * za * e.zz);
            v2rho2[3 * i + 1] = scale * (common + (za + zb) * e.tz + za * zb * e.zz);
            v2rho2[3 * i + 2] = scale * (common + 2 * zb * e.tz + zb * zb * e.zz);
        }
    }
}

/* Constant arguments give each case a loop of its own, free of branches. */
#define CASE(ID)                                                                     \
    case ID:                                                                         \
        if (func->nspin == ELDA_UNPOLARIZED) unpolarised(ID, np, rho, zk, vrho, v2); \
        else if (second) polarised(ID, 1, np, rho, zk, vrho, v2);                    \
        else polarised(ID, 0, np, rho, zk, vrho, v2);                                \
        break;

DISPATCHED static void evaluate(const elda_func_type *func, int second, size_t np,
                                const double *restrict rho, double *restrict zk,
                                double *restrict vrho, double *restrict v2) {
    switch (func->id) {
        CASE(ELDA_COFE)
        CASE(ELDA_COFE_WOCC)
        CASE(ELDA_RPW92)
        CASE(ELDA_PW92)
    }
}

DISPATCHED static void evaluate_gas(size_t np, const double *restrict density,
                                    const double *restrict fbar, double *restrict zk,
                                    double *restrict vdensity, double *restrict vfbar) {
    for (size_t i = 0; i < np; i++) {
        const double n = larger(density[i], DENSITY_THRESHOLD);
        const double kept = density[i] >= DENSITY_THRESHOLD;
        const energy e = combine(ELDA_COFE, 4, n, cofe_factors(variable(fbar[i])));
        zk[i] = kept * e.v;
        vdensity[i] = kept * (e.v + e.t);
        vfbar[i] = kept * n * e.z;
    }
}

int elda_func_init(elda_func_type *func, int id, int nspin) {
    if (id < ELDA_COFE || id > ELDA_PW92) return -1;
    if (nspin != ELDA_UNPOLARIZED && nspin != ELDA_POLARIZED) return -1;
    *func = (elda_func_type){id, nspin};
    return 0;
}

void elda_lda(const elda_func_type *func, size_t np, const double *rho, double *zk, double *vrho,
              double *v2rho2) {
    double unused_zk[CHUNK], unused_vrho[2 * CHUNK], unused_v2rho2[3 * CHUNK];
    const size_t spins = (size_t)func->nspin;
    for (size_t start = 0; start < np; start += CHUNK) {
        evaluate(func, v2rho2 != NULL, np - start < CHUNK ? np - start : CHUNK, rho + spins * start,
                 zk ? zk + start : unused_zk, vrho ? vrho + spins * start : unused_vrho,
                 v2rho2 ? v2rho2 + (2 * spins - 1) * start : unused_v2rho2);
    }
}

void elda_cofe_gas(size_t np, const double *density, const double *fbar, double *zk,
                   double *vdensity, double *vfbar) {
    evaluate_gas(np, density, fbar, zk, vdensity, vfbar);
}
