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


def filter_products(
    const real[:, ::1] image, const real[:, :, :] factors, down, across,
    const real[:, :, :, :, ::1] responses, real[:, ::1] out,
):
    """Write the sum over k of image * factors[k], filtered by response k, to `out`.

    They come in pairs, with contiguous rows. The responses are laid out as (pairs, bands,
    frequencies across, first and second, lanes) in the order of the plans, whose sizes are
    multiples of 16. Spare responses are ignored.
    """
    cdef Scratch scratch = Scratch()
    cdef Fourier vertical = fourier_from(down), horizontal = fourier_from(across)
    cdef Py_ssize_t rows = image.shape[0], columns = image.shape[1], pairs = factors.shape[0] // 2
    cdef Py_ssize_t bands = vertical.size // LANES, strips = vectors_in(columns)
    # An odd number of points keeps strips, and bands, in different sets of the cache.
    cdef Py_ssize_t strip_size = (rows | 1) * POINT, band_size = (strips * LANES | 1) * POINT
    cdef Py_ssize_t length = horizontal.size * POINT, pair, strip, band, row, c
    cdef real* products = scratch.reals(strips * strip_size)  # [strip][row]
    cdef real* halfway = scratch.reals(bands * band_size)  # [band][column]
    cdef real* totals = scratch.reals(bands * length)
    cdef real* line = scratch.reals(max(horizontal.size, vertical.size) * POINT)
    with nogil:
        for pair in range(pairs):
            for row in range(rows):
                multiply_into_strips(
                    &image[row, 0], &factors[2 * pair, row, 0], &factors[2 * pair + 1, row, 0],
                    columns, products + row * POINT, strip_size,
                )
            for strip in range(strips):
                to_spectrum(&vertical, products + strip * strip_size, rows, line)
                for band in range(bands):
                    transpose_points(
                        line + band * LANES * POINT,
                        halfway + band * band_size + strip * LANES * POINT,
                    )
            for band in range(bands):
                add_filtered_band(
                    &horizontal, halfway + band * band_size, columns, line,
                    &responses[pair, band, 0, 0, 0], totals + band * length,
                )
        for band in range(bands):
            from_spectrum(&horizontal, totals + band * length)
        for strip in range(strips):
            c = strip * LANES
            for band in range(bands):
                transpose_points(totals + band * length + c * POINT, line + band * LANES * POINT)
            from_spectrum(&vertical, line)
            for row in range(rows):
                store_some(&out[row, c], load(line + row * POINT), columns - c)
