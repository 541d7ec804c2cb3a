/* The only platform code: the vector type, its primitives and the CPU's features.
 *
 * setup.py compiles the kernels once per instruction set and precision, choosing them with the
 * compiler's flags and SX_DOUBLE. Arithmetic on `vec` is the vector extension of GCC and Clang. */
#ifndef SPECT_EXT_SIMD_H
#define SPECT_EXT_SIMD_H

#if !defined(__GNUC__) && !defined(__clang__)
#error "The kernels need the vector extension of GCC or Clang. On Windows, build with clang-cl."
#endif

#include <stddef.h>
#include <stdint.h>
#if defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__) && defined(__ARM_NEON) && !defined(__ARM_BIG_ENDIAN)
#include <arm_neon.h>
#define SX_NEON
#endif

/* Not set by setup.py: the halves of a universal build differ, and CFLAGS may widen the baseline. */
#if defined(__AVX512F__)
#define SX_VECTOR_BYTES 64
#elif defined(__AVX2__)
#define SX_VECTOR_BYTES 32
#else
#define SX_VECTOR_BYTES 16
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
enum { MANTISSA_BITS = 23, EXP_TERMS = 3, THIN_DEGREE = 3, EXP_LIMIT = 86 };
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
    1.0 / 3628800, 1.0 / 39916800, 1.0 / 479001600, 1.0 / 6227020800, 1.0 / 87178291200,
    1.0 / 1307674368000};

/* (1 - exp(-x)) / x in powers of -x, for -1/32 <= x <= 1/4. The minimax cubic is within 6e-7. */
#if SX_DOUBLE
#define THIN_SERIES (INVERSE_FACTORIAL + 1)
#else
static const real THIN_SERIES[] = {1, 0.4999969, 0.16634816, 0.03847562};
#endif

static inline vec load(const real *from) { return *(const vec_unaligned *)from; }
static inline void store(real *to, vec value) { *(vec_unaligned *)to = value; }
static inline vec splat(real value) { return value - (vec){0}; }

/* For a value with several uses. On x86, GCC would otherwise load it again for each. */
static inline vec in_register(vec value) {
#if defined(__SSE2__) && !defined(__clang__)
    __asm__("" : "+v"(value));
#endif
    return value;
}

static inline vec load_once(const real *from) { return in_register(load(from)); }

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
#if defined(__AVX2__) && !defined(__AVX512F__)
    return (vec)_mm256_blendv_ps((__m256)otherwise, (__m256)then, (__m256)less);
#else
    return (vec)(((vec_bits)then & less) | ((vec_bits)otherwise & ~less));
#endif
}

#if defined(__AVX512F__)
#define NATIVE(operation) _mm512_##operation
#elif defined(__AVX2__)
#define NATIVE(operation) _mm256_##operation
#elif defined(__SSE2__)
#define NATIVE(operation) _mm_##operation
#endif

/* These give b where a is NaN. Where b is NaN the result depends on the CPU. */
#if defined(NATIVE) && SX_DOUBLE
static inline vec smaller(vec a, vec b) { return NATIVE(min_pd)(a, b); }
static inline vec larger(vec a, vec b) { return NATIVE(max_pd)(a, b); }
#elif defined(NATIVE)
static inline vec smaller(vec a, vec b) { return NATIVE(min_ps)(a, b); }
static inline vec larger(vec a, vec b) { return NATIVE(max_ps)(a, b); }
#elif defined(SX_NEON) && SX_DOUBLE
static inline vec smaller(vec a, vec b) { return vminnmq_f64(a, b); }
static inline vec larger(vec a, vec b) { return vmaxnmq_f64(a, b); }
#elif defined(SX_NEON)
static inline vec smaller(vec a, vec b) { return vminnmq_f32(a, b); }
static inline vec larger(vec a, vec b) { return vmaxnmq_f32(a, b); }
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

static inline vec quotient(vec above, vec below) {
#if defined(__AVX512F__) && !SX_DOUBLE
    return above * reciprocal(below);
#else
    return above / below;
#endif
}

/* Of a normal number, within an eighth: enough to bring it near 1. */
static inline vec rough_reciprocal(vec value) {
    return (vec)((vec_bits)splat(1) + (vec_bits)splat(1) - (vec_bits)value);
}

static inline vec square_root(vec value) {
#if defined(NATIVE) && SX_DOUBLE
    return NATIVE(sqrt_pd)(value);
#elif defined(NATIVE)
    return NATIVE(sqrt_ps)(value);
#elif defined(SX_NEON) && SX_DOUBLE
    return vsqrtq_f64(value);
#elif defined(SX_NEON)
    return vsqrtq_f32(value);
#else
    for (int lane = 0; lane < LANES; lane++) value[lane] = __builtin_sqrt(value[lane]);
    return value;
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
    vec_bits n = (vec_bits)rounded;
#if defined(__AVX512F__) && SX_DOUBLE
    if (vectors == 1) return _mm512_permutexvar_pd((__m512i)n, load(from));
    return _mm512_permutex2var_pd(load(from), (__m512i)n, load(from + LANES));
#elif defined(__AVX512F__)
    if (vectors == 1) return _mm512_permutexvar_ps((__m512i)n, load(from));
    return _mm512_permutex2var_ps(load(from), (__m512i)n, load(from + LANES));
#elif defined(__AVX2__)
    /* AVX2 permutes 32-bit words, and blends by the sign, to which n's bit for LANES is moved. */
#if SX_DOUBLE
    __m256i twice = _mm256_shuffle_epi32((__m256i)(n + n), _MM_SHUFFLE(2, 2, 0, 0));
    __m256i words = (__m256i)((vec_bits)twice | (bits)1 << 32);
    __m256 beyond = (__m256)_mm256_shuffle_epi32((__m256i)(n << 29), _MM_SHUFFLE(2, 2, 0, 0));
#else
    __m256i words = (__m256i)n;
    __m256 beyond = (__m256)(n << 28);
#endif
    __m256 first = _mm256_permutevar8x32_ps((__m256)load(from), words);
    if (vectors == 1) return (vec)first;
    __m256 second = _mm256_permutevar8x32_ps((__m256)load(from + LANES), words);
    return (vec)_mm256_blendv_ps(first, second, beyond);
#elif defined(SX_NEON)
    /* NEON looks up bytes: the product puts a value's first in all its bytes, the sum counts on. */
    uint32x4_t words = (uint32x4_t)(n & (bits)(vectors * LANES - 1));
#if SX_DOUBLE
    uint32x4_t within = {0x03020100, 0x07060504, 0x03020100, 0x07060504};
    uint8x16_t bytes = (uint8x16_t)vmlaq_n_u32(within, vtrn1q_u32(words, words), 0x08080808);
#else
    uint8x16_t bytes = (uint8x16_t)vmlaq_n_u32(vdupq_n_u32(0x03020100), words, 0x04040404);
#endif
    if (vectors == 1) return (vec)vqtbl1q_u8((uint8x16_t)load(from), bytes);
    return (vec)vqtbl2q_u8(vld1q_u8_x2((const uint8_t *)from), bytes);
#else
    vec found = {0};
    for (int lane = 0; lane < LANES; lane++) found[lane] = from[n[lane] & (vectors * LANES - 1)];
    return found;
#endif
}

/* The last lane of `before`, and then all but the last of `value`. */
static inline vec moved_up(vec before, vec value) {
#if SX_VECTOR_BYTES >> SX_DOUBLE == 64
#define SX_MOVED 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30
#elif SX_VECTOR_BYTES >> SX_DOUBLE == 32
#define SX_MOVED 7, 8, 9, 10, 11, 12, 13, 14
#elif SX_VECTOR_BYTES >> SX_DOUBLE == 16
#define SX_MOVED 3, 4, 5, 6
#else
#define SX_MOVED 1, 2
#endif
#if defined(__clang__)
    return __builtin_shufflevector(before, value, SX_MOVED);
#else
    return __builtin_shuffle(before, value, (vec_bits){SX_MOVED});
#endif
}

static inline int all_zero(vec value) {
    vec_bits set = (vec_bits)(value != splat(0));
#if defined(__AVX2__) && !defined(__AVX512F__)
    return _mm256_testz_si256((__m256i)set, (__m256i)set);
#elif defined(__AVX512F__)
    return !_mm512_test_epi32_mask((__m512i)set, (__m512i)set);
#elif defined(__SSE2__)
    return !_mm_movemask_epi8((__m128i)set);
#elif defined(SX_NEON)
    return !vmaxvq_u32((uint32x4_t)set);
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
#elif defined(SX_NEON) && SX_DOUBLE
    for (int i = 0; i < 4; i += 2) {
        vec upper = load(from + i), lower = load(from + apart + i);
        columns[i] = vzip1q_f64(upper, lower), columns[i + 1] = vzip2q_f64(upper, lower);
    }
#elif defined(SX_NEON)
    for (int i = 0; i < 4; i++) columns[i] = load(from + i * apart);
    for (int round = 0; round < 2; round++) {
        vec a = columns[0], b = columns[1], c = columns[2], d = columns[3];
        columns[0] = vzip1q_f32(a, c), columns[1] = vzip2q_f32(a, c);
        columns[2] = vzip1q_f32(b, d), columns[3] = vzip2q_f32(b, d);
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
/* The CPU is asked directly: __builtin_cpu_supports needs a library that clang-cl does not link. */
typedef struct { uint32_t eax, ebx, ecx, edx; } cpu_answer;

static inline cpu_answer ask_cpu(uint32_t leaf) {
    cpu_answer answer;
    __asm__("cpuid"
            : "=a"(answer.eax), "=b"(answer.ebx), "=c"(answer.ecx), "=d"(answer.edx)
            : "a"(leaf), "c"(0));
    return answer;
}

/* Whether the CPU has AVX, FMA and leaf 7's `features`, and the system saves the `registers`. */
static inline int cpu_runs(uint32_t features, uint32_t registers) {
    const uint32_t fma_osxsave_avx = 1 << 12 | 1 << 27 | 1 << 28;
    uint32_t saved;
    if (ask_cpu(0).eax < 7 || (ask_cpu(1).ecx & fma_osxsave_avx) != fma_osxsave_avx) return 0;
    /* Volatile, or it might be moved above the check, and it faults without OSXSAVE. */
    __asm__ volatile("xgetbv" : "=a"(saved) : "c"(0) : "edx");
    return (saved & registers) == registers && (ask_cpu(7).ebx & features) == features;
}

enum { CPU_AVX2 = 1 << 5, CPU_AVX512F = 1 << 16, CPU_AVX512DQ = 1 << 17 };
enum { SAVES_YMM = 0x06, SAVES_ZMM = 0xe6 };

static inline int cpu_has_avx2(void) { return cpu_runs(CPU_AVX2, SAVES_YMM); }
static inline int cpu_has_avx512(void) {
    return cpu_runs(CPU_AVX2 | CPU_AVX512F | CPU_AVX512DQ, SAVES_ZMM);
}
#else
static inline int cpu_has_avx2(void) { return 0; }
static inline int cpu_has_avx512(void) { return 0; }
#endif

#endif
