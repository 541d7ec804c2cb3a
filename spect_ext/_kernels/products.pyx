# A sum of filtered products of images, by the Fourier transform.
#
# The responses are real and even, so one product goes through as real part while another does as
# imaginary part. Strips of columns and bands of rows are as in convolution.pyx.


cdef void multiply_into_strips(
    const real* image, const real* one, const real* other, Py_ssize_t count, real* points,
    Py_ssize_t apart,
) noexcept nogil:
    """A row's products with two factors, as points `apart` values apart. The last has zeros."""
    cdef Py_ssize_t whole = count // LANES, i, c
    cdef vec value
    for i in range(whole):
        c, value = i * LANES, load_once(image + i * LANES)
        set_point(points + i * apart, 0, Complex(value * load(one + c), value * load(other + c)))
    for i in range(count % LANES):
        c = whole * LANES + i
        points[whole * apart + i] = image[c] * one[c]
        points[whole * apart + LANES + i] = image[c] * other[c]


cdef void add_filtered_band(
    const Fourier* plan, const real* band, Py_ssize_t given, real* line, const real* responses,
    real* totals,
) noexcept nogil:
    """The real part has a response of its own, and so has the imaginary part."""
    cdef Complex[4] x
    cdef Complex both, so_far
    cdef Py_ssize_t run, i
    cdef int k
    some_passes(plan, band, given, line, plan.passes - 1)
    for run in range(plan.size // 4):  # the last pass hides the wait for the responses
        for k in range(4):
            x[k] = point_at(line, 4 * run + k)
        butterfly(x, 4)
        for k in range(4):
            i = 4 * run + k
            both, so_far = point_at(responses, i), point_at(totals, i)
            # The terms that mix the two end up in the imaginary part.
            so_far.re = so_far.re + x[k].re * both.re + x[k].im * both.im
            so_far.im = so_far.im + x[k].im * both.re - x[k].re * both.im
            set_point(totals, i, so_far)


cdef struct Products:
    Fourier vertical, horizontal
    Py_ssize_t rows, columns, strip_size, band_size
    real* strips  # [strip][row]
    real* halfway  # [band][column]
    real* totals  # [band][frequency across]
    real* line


cdef Products new_products(
    Scratch scratch, Py_ssize_t rows, Py_ssize_t columns, down, across
) except *:
    """The sizes of the plans are multiples of 16."""
    cdef Fourier vertical = fourier_from(down), horizontal = fourier_from(across)
    cdef Py_ssize_t bands = vertical.size // LANES, strips = vectors_in(columns)
    # An odd number of points keeps strips, and bands, in different sets of the cache.
    cdef Py_ssize_t strip_size = (rows | 1) * POINT, band_size = (strips * LANES | 1) * POINT
    return Products(
        vertical, horizontal, rows, columns, strip_size, band_size,
        scratch.reals(strips * strip_size),
        <real*>scratch.unset(bands * band_size * sizeof(real)),
        <real*>scratch.unset(bands * horizontal.size * POINT * sizeof(real)),
        scratch.reals(max(horizontal.size, vertical.size) * POINT),
    )


cdef void filter_products(
    const Products* given, const real* image, const real[:, :, :] factors,
    const real[:, :, :, :, ::1] responses, real* out,
) noexcept nogil:
    """Write the sum over k of image * factors[k], filtered by response k, to `out`.

    That may be `image`. The factors come in pairs, with contiguous rows. The responses are laid out
    as (pairs, bands, frequencies across, first and second, lanes) in the order of the plans. Spare
    ones are ignored.
    """
    cdef Products job = given[0]  # a copy, which no store can change
    cdef Py_ssize_t bands = job.vertical.size // LANES, length = job.horizontal.size * POINT
    cdef Py_ssize_t pair, strip, band, row, c
    for pair in range(factors.shape[0] // 2):
        for row in range(job.rows):
            multiply_into_strips(
                image + row * job.columns, &factors[2 * pair, row, 0],
                &factors[2 * pair + 1, row, 0], job.columns, job.strips + row * POINT,
                job.strip_size,
            )
        for strip in range(vectors_in(job.columns)):
            to_spectrum(&job.vertical, job.strips + strip * job.strip_size, job.rows, job.line)
            for band in range(bands):
                transpose_points(
                    job.line + band * LANES * POINT,
                    job.halfway + band * job.band_size + strip * LANES * POINT,
                )
        for band in range(bands):
            if pair == 0:
                clear(job.totals + band * length, length)
            add_filtered_band(
                &job.horizontal, job.halfway + band * job.band_size, job.columns, job.line,
                &responses[pair, band, 0, 0, 0], job.totals + band * length,
            )
    for band in range(bands):
        from_spectrum(&job.horizontal, job.totals + band * length)
    for strip in range(vectors_in(job.columns)):
        c = strip * LANES
        for band in range(bands):
            transpose_points(
                job.totals + band * length + c * POINT, job.line + band * LANES * POINT
            )
        from_spectrum(&job.vertical, job.line)
        for row in range(job.rows):
            store_some(out + row * job.columns + c, load(job.line + row * POINT), job.columns - c)
