/* The only platform code: the vector type, its primitives and the CPU's features.
 *
 * setup.py compiles the kernels once per instruction set and precision, choosing them with
 * SX_VECTOR_BYTES and SX_DOUBLE. Arithmetic on `vec` is the vector extension of GCC and Clang. */
#ifndef SPECT_EXT_SIMD_H
#define SPECT_EXT_SIMD_H

#include <stdint.h>
#include <string.h>

#if SX_DOUBLE
typedef double real;
typedef int64_t bits;
enum { MANTISSA_BITS = 52, EXP_DEGREE = 12, THIN_DEGREE = 10, EXP_LIMIT = 700 };
#else
typedef float real;
typedef int32_t bits;
enum { MANTISSA_BITS = 23, EXP_DEGREE = 6, THIN_DEGREE = 4, EXP_LIMIT = 86 };
#endif

typedef real vec __attribute__((vector_size(SX_VECTOR_BYTES)));
typedef bits vec_bits __attribute__((vector_size(SX_VECTOR_BYTES)));
typedef real vec_unaligned __attribute__((vector_size(SX_VECTOR_BYTES), aligned(sizeof(real))));
enum { LANES = SX_VECTOR_BYTES / sizeof(real) };

/* Adding this rounds to an integer, which then sits in the low bits. */
static const real ROUNDER = (real)((bits)3 << (MANTISSA_BITS - 1));

static const real INVERSE_FACTORIAL[] = {
    1.0,         1.0,          1.0 / 2,       1.0 / 6,        1.0 / 24,
    1.0 / 120,   1.0 / 720,    1.0 / 5040,    1.0 / 40320,    1.0 / 362880,
    1.0 / 3628800, 1.0 / 39916800, 1.0 / 479001600};

static inline vec load(const real *from) { return *(const vec_unaligned *)from; }
static inline void store(real *to, vec value) { *(vec_unaligned *)to = value; }
static inline vec splat(real value) { return value - (vec){0}; }

static inline vec lane_numbers(void) {
    static const real numbers[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    return load(numbers);
}

static inline vec where_less(vec a, vec b, vec then, vec otherwise) {
    vec_bits less = (vec_bits)(a < b);
    return (vec)(((vec_bits)then & less) | ((vec_bits)otherwise & ~less));
}

/* value * 2^n, where `rounded` is n + ROUNDER. */
static inline vec times_power_of_two(vec value, vec rounded) {
    vec_bits n = (vec_bits)rounded - (vec_bits)splat(ROUNDER);
    return (vec)((vec_bits)value + n * ((bits)1 << MANTISSA_BITS));
}

/* from[n] in each lane, where `rounded` is n + ROUNDER and 0 <= n < LANES. */
static inline vec look_up(const real *from, vec rounded) {
#if defined(__clang__)
    vec found;
    for (int lane = 0; lane < LANES; lane++)
        found[lane] = from[((vec_bits)rounded)[lane] & (LANES - 1)];
    return found;
#else
    return __builtin_shuffle(load(from), (vec_bits)rounded);
#endif
}

#if defined(__x86_64__)
static inline int cpu_has_avx2(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}
static inline int cpu_has_avx512(void) {
    return cpu_has_avx2() && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq");
}
#else
static inline int cpu_has_avx2(void) { return 0; }
static inline int cpu_has_avx512(void) { return 0; }
#endif

#endif
