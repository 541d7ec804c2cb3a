# Filters by the fast Fourier transform, with a signal in each lane of a vector.
#
# SciPy's transforms use narrow vectors, and between forward and inverse every spectrum would pass
# through memory. Spectra stay in digit-reversed order, which a product does not mind.

cdef enum:
    POINT = 2 * LANES  # a vector of real parts, then one of imaginary parts


cdef struct Complex:
    vec re, im


cdef struct Fourier:
    Py_ssize_t size, passes
    const Py_ssize_t* radices
    const real* roots  # of unity, as real and imaginary part in turn


cdef Fourier fourier_from(plan) except *:
    """The plan's arrays must outlive the result."""
    cdef const Py_ssize_t[::1] radices = plan.radices
    cdef const real[:, ::1] roots = plan.roots
    return Fourier(roots.shape[0], radices.shape[0], &radices[0], &roots[0, 0])


cdef inline Complex times(Complex a, vec re, vec im) noexcept nogil:
    return Complex(a.re * re - a.im * im, a.re * im + a.im * re)


cdef inline void add_and_subtract(Complex* a, Complex* b) noexcept nogil:
    a[0], b[0] = Complex(a.re + b.re, a.im + b.im), Complex(a.re - b.re, a.im - b.im)


cdef inline void butterfly(Complex* x, int radix) noexcept nogil:
    cdef Complex middle
    cdef vec height = splat(0.8660254037844386)
    if radix == 2:
        add_and_subtract(&x[0], &x[1])
    elif radix == 3:
        add_and_subtract(&x[1], &x[2])
        middle = Complex(x[0].re - splat(0.5) * x[1].re, x[0].im - splat(0.5) * x[1].im)
        x[0] = Complex(x[0].re + x[1].re, x[0].im + x[1].im)
        x[1], x[2] = middle, Complex(height * x[2].im, -height * x[2].re)
        add_and_subtract(&x[1], &x[2])
    else:
        add_and_subtract(&x[0], &x[2])
        add_and_subtract(&x[1], &x[3])
        x[1], x[2], x[3] = x[2], x[1], Complex(x[3].im, -x[3].re)
        add_and_subtract(&x[0], &x[2])
        add_and_subtract(&x[1], &x[3])


cdef inline void butterfly_at(
    real* first, Py_ssize_t apart, int radix, const Complex* roots, bint inverse
) noexcept nogil:
    """`roots` is NULL if they are all 1.

    The inverse is the transpose, with real and imaginary parts exchanged.
    """
    cdef Py_ssize_t re = LANES * inverse, im = LANES - re
    cdef Complex[4] x
    cdef int k
    for k in range(radix):
        x[k] = Complex(load(first + k * apart + re), load(first + k * apart + im))
    if not inverse:
        butterfly(x, radix)
    if roots != NULL:
        for k in range(1, radix):
            x[k] = times(x[k], roots[k].re, roots[k].im)
    if inverse:
        butterfly(x, radix)
    for k in range(radix):
        store(first + k * apart + re, x[k].re)
        store(first + k * apart + im, x[k].im)


cdef inline void fourier_pass(
    const Fourier* plan, real* points, Py_ssize_t length, int radix, bint inverse
) noexcept nogil:
    """Split each run of `length` points in `radix`."""
    cdef Py_ssize_t apart = length // radix, runs = plan.size // length, run, j
    cdef const real* all_roots = plan.roots
    cdef const real* root
    cdef Complex[4] roots
    cdef int k
    for run in range(runs):
        butterfly_at(points + run * length * POINT, apart * POINT, radix, NULL, inverse)
    for j in range(1, apart):
        for k in range(1, radix):
            root = all_roots + 2 * j * k * runs
            roots[k] = Complex(splat(root[0]), splat(root[1]))
        for run in range(runs):
            butterfly_at(points + (run * length + j) * POINT, apart * POINT, radix, roots, inverse)


cdef inline void any_pass(
    const Fourier* plan, real* points, Py_ssize_t length, Py_ssize_t radix, bint inverse
) noexcept nogil:
    if radix == 4:
        fourier_pass(plan, points, length, 4, inverse)
    elif radix == 3:
        fourier_pass(plan, points, length, 3, inverse)
    else:
        fourier_pass(plan, points, length, 2, inverse)


cdef inline void first_pass(
    const Fourier* plan, const real* source, Py_ssize_t given, real* points, int radix
) noexcept nogil:
    """It stands in the zeros after the `given` points, so that none need be written."""
    cdef Py_ssize_t apart = plan.size // radix, j = 0
    cdef const real* roots = plan.roots
    cdef Complex[4] x
    cdef int k, zeros
    for zeros in range(radix + 1):
        while j < (min(given - (radix - 1 - zeros) * apart, apart) if zeros < radix else apart):
            for k in range(radix):
                x[k] = Complex(splat(0), splat(0))
                if k < radix - zeros:
                    x[k] = point_at(source, j + k * apart)
            butterfly(x, radix)
            set_point(points, j, x[0])
            for k in range(1, radix):
                x[k] = times(x[k], splat(roots[2 * j * k]), splat(roots[2 * j * k + 1]))
                set_point(points, j + k * apart, x[k])
            j += 1


cdef void some_passes(
    const Fourier* plan, const real* source, Py_ssize_t given, real* points, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t length = plan.size // plan.radices[0], i
    if plan.radices[0] == 4:
        first_pass(plan, source, given, points, 4)
    elif plan.radices[0] == 3:
        first_pass(plan, source, given, points, 3)
    else:
        first_pass(plan, source, given, points, 2)
    for i in range(1, count):
        any_pass(plan, points, length, plan.radices[i], False)
        length //= plan.radices[i]


cdef inline void to_spectrum(
    const Fourier* plan, const real* source, Py_ssize_t given, real* points
) noexcept nogil:
    """Of the `given` points followed by zeros. It may be in place."""
    some_passes(plan, source, given, points, plan.passes)


cdef void from_spectrum(const Fourier* plan, real* points) noexcept nogil:
    """Without the division by the size."""
    cdef Py_ssize_t length = 1, i
    for i in range(plan.passes - 1, -1, -1):
        length *= plan.radices[i]
        any_pass(plan, points, length, plan.radices[i], True)


cdef inline Complex point_at(const real* points, Py_ssize_t i) noexcept nogil:
    return Complex(load(points + i * POINT), load(points + i * POINT + LANES))


cdef inline void set_point(real* points, Py_ssize_t i, Complex value) noexcept nogil:
    store(points + i * POINT, value.re)
    store(points + i * POINT + LANES, value.im)


cdef void read_rows(
    const real* first, Py_ssize_t apart, Py_ssize_t rows, Py_ssize_t count, real* points
) noexcept nogil:
    """Up to POINT rows of `count` values: the first LANES as real parts, the rest as imaginary."""
    if rows < POINT:
        clear(points, count * POINT)
    transpose(first, apart, rows, count, points, POINT, False)


cdef void from_product(
    const Fourier* plan, const real* spectrum, const real* response, real* points
) noexcept nogil:
    cdef Py_ssize_t i
    cdef vec re, im
    for i in range(plan.size):
        re, im = splat(response[2 * i]), splat(response[2 * i + 1])
        set_point(points, i, times(point_at(spectrum, i), re, im))
    from_spectrum(plan, points)


def filter_rows(
    const real[:, :, :] data, plan, const real[:, :, :, ::1] responses, real[:, :, :, :] out
):
    """Write data[group], filtered by responses[k, group], to out[k, group].

    Rows must be contiguous. A response is (frequencies, 2), in the plan's order, and belongs to a
    real kernel: one row then goes through as real part while another does as imaginary part.
    """
    cdef Scratch scratch = Scratch()
    cdef Fourier fourier = fourier_from(plan)
    cdef real* spectrum = scratch.reals(fourier.size * POINT)
    cdef real* product = scratch.reals(fourier.size * POINT) if out.shape[0] > 1 else spectrum
    cdef Py_ssize_t group, turn, first, rows, k, size = sizeof(real)
    with nogil:
        for group in range(data.shape[0]):
            for turn in range(parts_in(data.shape[1], POINT)):
                first = turn * POINT
                rows = min(<Py_ssize_t>POINT, data.shape[1] - first)
                read_rows(
                    &data[group, first, 0], data.strides[1] // size, rows, data.shape[2], spectrum
                )
                to_spectrum(&fourier, spectrum, data.shape[2], spectrum)
                for k in range(out.shape[0]):
                    from_product(&fourier, spectrum, &responses[k, group, 0, 0], product)
                    transpose(
                        product, POINT, out.shape[3], rows,
                        &out[k, group, first, 0], out.strides[2] // size, False,
                    )


cdef inline void transpose_points(const real* source, real* target) noexcept nogil:
    """Between LANES points down a strip of columns and LANES points along a band of rows."""
    transpose(source, POINT, LANES, LANES, target, POINT, False)
    transpose(source + LANES, POINT, LANES, LANES, target + LANES, POINT, False)
