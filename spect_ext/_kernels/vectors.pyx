# Vector arithmetic. Cython sees `real` and `vec` as plain floats; C knows better.

cdef extern from "simd.h" nogil:
    ctypedef float real
    ctypedef float vec
    enum:
        LANES
        EXP_DEGREE
        THIN_DEGREE
        EXP_LIMIT
    const real ROUNDER
    const real INVERSE_FACTORIAL[]
    vec load(const real* source)
    void store(real* target, vec value)
    vec splat(real value)
    vec lane_numbers()
    vec where_less(vec a, vec b, vec then, vec otherwise)
    vec times_power_of_two(vec value, vec rounded)
    vec look_up(const real* source, vec rounded)
    bint cpu_has_avx2()
    bint cpu_has_avx512()


def cpu_instruction_sets():
    """The instruction sets that this CPU runs, fastest first."""
    return ["avx512"] * cpu_has_avx512() + ["avx2"] * cpu_has_avx2() + ["baseline"]


cdef inline vec smaller(vec a, vec b) noexcept nogil:
    return where_less(a, b, a, b)


cdef inline vec larger(vec a, vec b) noexcept nogil:
    return where_less(a, b, b, a)


cdef inline vec moderate_exp(vec x) noexcept nogil:
    """exp(x) for |x| <= EXP_LIMIT."""
    cdef vec rounded = x * splat(1.4426950408889634) + splat(ROUNDER)
    cdef vec rest = x - (rounded - splat(ROUNDER)) * splat(0.6931471805599453)
    cdef vec series = splat(INVERSE_FACTORIAL[EXP_DEGREE])
    cdef int power
    for power in range(1, EXP_DEGREE + 1):
        series = series * rest + splat(INVERSE_FACTORIAL[EXP_DEGREE - power])
    return times_power_of_two(series, rounded)


cdef inline vec any_exp(vec x) noexcept nogil:
    """exp(x), which is 0 far below and saturates far above."""
    cdef vec limit = splat(EXP_LIMIT)
    return where_less(x, -limit, splat(0), moderate_exp(smaller(larger(x, -limit), limit)))


cdef inline vec thin_escape(vec depth) noexcept nogil:
    """(1 - exp(-depth)) / depth for |depth| <= 1/4: the share that leaves its own pixel."""
    cdef vec series = splat(INVERSE_FACTORIAL[THIN_DEGREE + 1])
    cdef int power
    for power in range(THIN_DEGREE):
        series = splat(INVERSE_FACTORIAL[THIN_DEGREE - power]) - series * depth
    return series


cdef inline Py_ssize_t round_down(double x) noexcept nogil:
    cdef Py_ssize_t whole = <Py_ssize_t>x
    return whole - (x < whole)


cdef inline Py_ssize_t parts_in(Py_ssize_t count, Py_ssize_t size) noexcept nogil:
    """How many parts of `size` hold `count` values."""
    return (count + size - 1) // size


cdef inline Py_ssize_t vectors_in(Py_ssize_t count) noexcept nogil:
    return parts_in(count, LANES)
