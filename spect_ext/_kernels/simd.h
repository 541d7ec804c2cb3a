/* The only platform code: the vector type, its primitives and the CPU's features.
 *
 * setup.py compiles the kernels once per instruction set and precision, choosing them with
 * SX_VECTOR_BYTES and SX_DOUBLE. Arithmetic on `vec` is the vector extension of GCC and Clang. */
#ifndef SPECT_EXT_SIMD_H
#define SPECT_EXT_SIMD_H

#include <stddef.h>
#include <stdint.h>
#if defined(__SSE2__)
#include <immintrin.h>
#endif

/* Constant arguments of inline kernels select their loops, so inlining is not optional. */
#undef CYTHON_INLINE
#define CYTHON_INLINE inline __attribute__((always_inline))

#if SX_DOUBLE
typedef double real;
typedef uint64_t bits;
enum { MANTISSA_BITS = 52, EXP_TERMS = 7, THIN_DEGREE = 10, EXP_LIMIT = 700 };
#else
typedef float real;
typedef uint32_t bits;
enum { MANTISSA_BITS = 23, EXP_TERMS = 3, THIN_DEGREE = 4, EXP_LIMIT = 86 };
#endif

typedef real vec __attribute__((vector_size(SX_VECTOR_BYTES)));
typedef bits vec_bits __attribute__((vector_size(SX_VECTOR_BYTES)));
typedef real vec_unaligned __attribute__((vector_size(SX_VECTOR_BYTES), aligned(sizeof(real))));
enum { LANES = SX_VECTOR_BYTES / sizeof(real) };

/* Adding this rounds to an integer, which then sits in the low bits. */
static const real ROUNDER = (real)((bits)3 << (MANTISSA_BITS - 1));

static const real INVERSE_FACTORIAL[] = {
    1.0,           1.0,            1.0 / 2,         1.0 / 6,          1.0 / 24,
    1.0 / 120,     1.0 / 720,      1.0 / 5040,      1.0 / 40320,      1.0 / 362880,
    1.0 / 3628800, 1.0 / 39916800, 1.0 / 479001600, 1.0 / 6227020800};

static inline vec load(const real *from) { return *(const vec_unaligned *)from; }
static inline void store(real *to, vec value) { *(vec_unaligned *)to = value; }
static inline vec splat(real value) { return value - (vec){0}; }

/* Ask for values that will soon be read, where the CPU cannot guess their place. */
static inline void prefetch(const real *from, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < count; i += 64 / sizeof(real)) __builtin_prefetch(from + i);
}

static inline vec lane_numbers(void) {
    static const real numbers[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    return load(numbers);
}

static inline vec where_less(vec a, vec b, vec then, vec otherwise) {
    vec_bits less = (vec_bits)(a < b);
    return (vec)(((vec_bits)then & less) | ((vec_bits)otherwise & ~less));
}

#if defined(__AVX512F__)
#define NATIVE(operation) _mm512_##operation
#elif defined(__AVX2__)
#define NATIVE(operation) _mm256_##operation
#elif defined(__SSE2__)
#define NATIVE(operation) _mm_##operation
#endif

#if defined(NATIVE) && SX_DOUBLE
static inline vec smaller(vec a, vec b) { return NATIVE(min_pd)(a, b); }
static inline vec larger(vec a, vec b) { return NATIVE(max_pd)(a, b); }
#elif defined(NATIVE)
static inline vec smaller(vec a, vec b) { return NATIVE(min_ps)(a, b); }
static inline vec larger(vec a, vec b) { return NATIVE(max_ps)(a, b); }
#else
static inline vec smaller(vec a, vec b) { return where_less(a, b, a, b); }
static inline vec larger(vec a, vec b) { return where_less(b, a, a, b); }
#endif

static inline vec magnitude(vec value) { return (vec)((vec_bits)value & (~(bits)0 >> 1)); }

/* Of a normal number. A step of Newton's is twice as fast as AVX-512's division. */
static inline vec reciprocal(vec value) {
#if defined(__AVX512F__) && !SX_DOUBLE
    vec guess = _mm512_rcp14_ps(value);
    return guess * (2 - value * guess);
#else
    return 1 / value;
#endif
}

/* In what follows, `rounded` is n + ROUNDER in each lane. */

static inline vec times_power_of_two(vec value, vec rounded) {
    return (vec)((vec_bits)value + ((vec_bits)rounded << (int)MANTISSA_BITS));
}

static inline vec over_power_of_two(vec value, vec rounded) {
    return (vec)((vec_bits)value - ((vec_bits)rounded << (int)MANTISSA_BITS));
}

/* from[n], for 0 <= n < vectors * LANES, with `vectors` 1 or 2. */
static inline vec look_up(const real *from, int vectors, vec rounded) {
#if defined(__clang__) || !defined(__AVX2__)
    vec found = {0};
    for (int lane = 0; lane < LANES; lane++)
        found[lane] = from[((vec_bits)rounded)[lane] & (vectors * LANES - 1)];
    return found;
#else
    if (vectors == 1) return __builtin_shuffle(load(from), (vec_bits)rounded);
    return __builtin_shuffle(load(from), load(from + LANES), (vec_bits)rounded);
#endif
}

static inline int all_zero(vec value) {
    vec_bits set = (vec_bits)(value != splat(0));
#if defined(__AVX2__) && !defined(__AVX512F__)
    return _mm256_testz_si256((__m256i)set, (__m256i)set);
#elif defined(__AVX512F__)
    return !_mm512_test_epi32_mask((__m512i)set, (__m512i)set);
#else
    bits any = 0;
    for (int lane = 0; lane < LANES; lane++) any |= set[lane];
    return !any;
#endif
}

#if defined(NATIVE) && !SX_DOUBLE
/* Four values from each of the rows 0, 4, 8... */
static inline vec load_fours(const real *from, ptrdiff_t apart) {
#if defined(__AVX512F__)
    vec fours = _mm512_castps128_ps512(_mm_loadu_ps(from));
    fours = _mm512_insertf32x4(fours, _mm_loadu_ps(from + 4 * apart), 1);
    fours = _mm512_insertf32x4(fours, _mm_loadu_ps(from + 8 * apart), 2);
    return _mm512_insertf32x4(fours, _mm_loadu_ps(from + 12 * apart), 3);
#elif defined(__AVX2__)
    return _mm256_loadu2_m128(from + 4 * apart, from);
#else
    return _mm_loadu_ps(from);
#endif
}
#endif

/* Four neighbouring columns of LANES rows, which are `apart` values apart. */
static inline void load_columns(const real *from, ptrdiff_t apart, vec columns[4]) {
#if defined(NATIVE) && !SX_DOUBLE
    for (int i = 0; i < 4; i++) columns[i] = load_fours(from + i * apart, apart);
    for (int round = 0; round < 2; round++) {
        vec a = columns[0], b = columns[1], c = columns[2], d = columns[3];
        columns[0] = NATIVE(unpacklo_ps)(a, c), columns[1] = NATIVE(unpackhi_ps)(a, c);
        columns[2] = NATIVE(unpacklo_ps)(b, d), columns[3] = NATIVE(unpackhi_ps)(b, d);
    }
#else
    for (int i = 0; i < 4; i++) {
        real column[LANES];
        for (int lane = 0; lane < LANES; lane++) column[lane] = from[lane * apart + i];
        columns[i] = load(column);
    }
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
