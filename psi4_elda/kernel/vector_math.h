/* Branch-free elementary functions: libm's calls would stop the point loops vectorising. */
#ifndef ELDA_VECTOR_MATH_H
#define ELDA_VECTOR_MATH_H

#include <stdint.h>
#include <string.h>

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")
#else
#define INLINE static inline
#define UNROLL
#endif

/* One copy per instruction set, chosen when the library loads. */
#if !defined(__x86_64__) || !defined(__GLIBC__) || !defined(__GNUC__) || defined(__clang__)
#define DISPATCHED
#elif __GNUC__ >= 12 /* which can ask for AVX2 and fused multiply-adds together */
#define DISPATCHED __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define DISPATCHED __attribute__((target_clones("avx512f", "avx2", "default")))
#endif

#define TWO_TO_52 4503599627370496.0

INLINE uint64_t to_bits(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

INLINE double from_bits(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* Exact below 2^52. AVX2 has no 64-bit integer conversion. */
INLINE double small_integer(uint64_t n) { return from_bits(n | to_bits(TWO_TO_52)) - TWO_TO_52; }

INLINE double larger(double a, double b) { return a > b ? a : b; }

/* log(1 + x) for x >= 0, to rounding. */
INLINE double log_one_plus(double x) {
    const double sum = 1 + x;
    /* sum = 2^exponent * mantissa, with the mantissa in [sqrt(1/2), sqrt(2)). */
    const uint64_t exponent = (to_bits(sum) - to_bits(0.70710678118654752)) >> 52;
    const double mantissa = from_bits(to_bits(sum) - (exponent << 52));
    const double above_one = exponent == 0 ? x : mantissa - 1;
    const double s = above_one / (2 + above_one);
    double series = 0;
    UNROLL for (int k = 21; k > 0; k -= 2) series = series * (s * s) + 2.0 / k;
    return small_integer(exponent) * 0.69314718055994531 + s * series;
}

/* exp(-x) for x >= 0, to rounding. It is zero from 1e-35 down, lest products be subnormal. */
INLINE double exp_of_minus(double x) {
    const double bounded = x < 80 ? x : 80;
    /* x = halvings * log(2) - rest. Adding 2^52 rounds to a whole number, held in the low bits. */
    const double shifted = bounded * 1.4426950408889634 + TWO_TO_52;
    const double halvings = shifted - TWO_TO_52;
    const double rest = (halvings * 0.693147180369123816 - bounded) + halvings * 1.90821492927e-10;
    double series = 1.0 / 479001600, coefficient = series; /* 1 / 12! */
    UNROLL for (int k = 12; k > 0; k--) {
        coefficient *= k;
        series = series * rest + coefficient;
    }
    const double value = from_bits(to_bits(series) - (to_bits(shifted) << 52));
    return x < 80 ? value : 0;
}

/* x^(-1/3) for normal x > 0: a 4% guess from the exponent bits, then Newton's method. */
INLINE double inverse_cbrt(double x) {
    const double high_word = 1430188287.0 - small_integer(to_bits(x) >> 32) * (1.0 / 3);
    double y = from_bits(to_bits(high_word + TWO_TO_52) << 32);
    UNROLL for (int k = 0; k < 4; k++) y += y * (1 - x * y * y * y) * (1.0 / 3);
    return y;
}

#endif
