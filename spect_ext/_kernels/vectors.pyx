# Vector arithmetic. Cython sees `real` and `vec` as plain floats; C knows better.

from libc.float cimport DBL_MIN, FLT_MIN
from libc.math cimport floor

cdef extern from "simd.h" nogil:
    ctypedef float real
    ctypedef float vec
    enum:
        LANES
        EXP_TERMS
        THIN_DEGREE
        EXP_LIMIT
    const real ROUNDER
    const real INVERSE_FACTORIAL[]
    const real THIN_SERIES[]
    vec load(const real* source)
    vec in_register(vec value)
    vec load_once(const real* source)
    void store(real* target, vec value)
    vec splat(real value)
    void prefetch(const real* source, Py_ssize_t count)
    vec lane_numbers()
    vec where_less(vec a, vec b, vec then, vec otherwise)
    vec smaller(vec a, vec b)
    vec larger(vec a, vec b)
    vec magnitude(vec value)
    vec reciprocal(vec value)
    vec quotient(vec above, vec below)
    vec rough_reciprocal(vec value)
    vec square_root(vec value)
    vec times_power_of_two(vec value, vec rounded)
    vec over_power_of_two(vec value, vec rounded)
    vec look_up(const real* source, int vectors, vec rounded)
    vec moved_up(vec before, vec value)
    bint all_zero(vec value)
    void load_columns(const real* source, Py_ssize_t apart, vec* columns)
    bint cpu_has_avx2()
    bint cpu_has_avx512()


def cpu_instruction_sets():
    """The instruction sets that this CPU runs, fastest first."""
    return ["avx512"] * cpu_has_avx512() + ["avx2"] * cpu_has_avx2() + ["baseline"]


cdef inline real least_normal() noexcept nogil:
    return <real>DBL_MIN if sizeof(real) == sizeof(double) else <real>FLT_MIN


cdef inline void add_vector(real* target, vec value) noexcept nogil:
    store(target, load(target) + value)


cdef inline vec load_some(const real* source, Py_ssize_t count) noexcept nogil:
    """No more than `count` lanes; the others repeat the last."""
    cdef real[16] lanes
    cdef Py_ssize_t i
    if count >= LANES:
        return load(source)
    for i in range(LANES):
        lanes[i] = source[min(i, count - 1)]
    return load(lanes)


cdef inline void store_some(real* target, vec value, Py_ssize_t count) noexcept nogil:
    """No more than `count` lanes."""
    cdef real[16] lanes
    cdef Py_ssize_t i
    if count >= LANES:
        store(target, value)
    else:
        store(lanes, value)
        for i in range(count):
            target[i] = lanes[i]


cdef inline real largest_lane(vec value) noexcept nogil:
    cdef real[16] lanes
    cdef Py_ssize_t i
    store(lanes, value)
    for i in range(1, LANES):
        lanes[0] = max(lanes[0], lanes[i])
    return lanes[0]


cdef struct Exponentials:
    vec rising, falling


cdef inline Exponentials both_exps(vec x) noexcept nogil:
    """exp(x) and exp(-x) for |x| <= EXP_LIMIT, from the series of cosh and sinh."""
    cdef vec rounded = x * splat(1.4426950408889634) + splat(ROUNDER)
    cdef vec rest = x - (rounded - splat(ROUNDER)) * splat(0.6931471805599453)
    cdef vec even = splat(INVERSE_FACTORIAL[2 * EXP_TERMS - 2])
    cdef vec odd = splat(INVERSE_FACTORIAL[2 * EXP_TERMS - 1])
    cdef int term
    for term in range(2, EXP_TERMS + 1):
        even = even * (rest * rest) + splat(INVERSE_FACTORIAL[2 * (EXP_TERMS - term)])
        odd = odd * (rest * rest) + splat(INVERSE_FACTORIAL[2 * (EXP_TERMS - term) + 1])
    return Exponentials(
        times_power_of_two(even + odd * rest, rounded),
        over_power_of_two(even - odd * rest, rounded),
    )


cdef inline vec any_exp(vec x) noexcept nogil:
    """exp(x), which is 0 far below and saturates far above."""
    cdef vec limit = splat(EXP_LIMIT)
    return where_less(x, -limit, splat(0), both_exps(smaller(larger(x, -limit), limit)).rising)


cdef inline vec rounded_down(vec x) noexcept nogil:
    """n + ROUNDER, with n <= x <= n + 1."""
    return (x - splat(0.5)) + splat(ROUNDER)


cdef inline vec thickness_of(vec depth) noexcept nogil:
    """A pixel is thin if this is at most 1/4. Only noise makes a depth negative."""
    return larger(depth, splat(-8) * depth)


cdef inline void thin_escapes(const vec* depths, int count, vec* escapes) noexcept nogil:
    """(1 - exp(-depth)) / depth for a thin pixel: the share that leaves it."""
    cdef int power, i
    for i in range(count):
        escapes[i] = splat(THIN_SERIES[THIN_DEGREE])
    for power in range(THIN_DEGREE):
        for i in range(count):
            escapes[i] = splat(THIN_SERIES[THIN_DEGREE - 1 - power]) - escapes[i] * depths[i]


cdef inline Py_ssize_t round_down(double x) noexcept nogil:
    return <Py_ssize_t>floor(x)


cdef inline Py_ssize_t parts_in(Py_ssize_t count, Py_ssize_t size) noexcept nogil:
    """How many parts of `size` hold `count` values."""
    return (count + size - 1) // size


cdef inline Py_ssize_t vectors_in(Py_ssize_t count) noexcept nogil:
    return parts_in(count, LANES)
