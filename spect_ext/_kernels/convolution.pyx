# Convolution of a view's layers with any kernels, by the Fourier transform.
#
# The kernels are real, so one view goes through as real part while another does as imaginary part.
# A spectrum is cut into bands of LANES rows, each with a row in every lane.

cdef struct Convolution:
    Fourier down, across
    Py_ssize_t views, rows, columns
    Py_ssize_t bands, band_size
    real* halfway  # [band][column], transformed down the columns only
    real* line


cdef void transform_columns(Convolution* job, const real* images, Py_ssize_t apart) noexcept nogil:
    """Of one image, or of two that are `apart` values apart."""
    cdef Py_ssize_t strip, c, row, view, band, i
    cdef const real* source
    cdef real* target
    for strip in range(vectors_in(job.columns)):
        c = strip * LANES
        for row in range(job.rows):
            for view in range(2):
                source = images + view * apart + row * job.columns + c
                target = job.line + row * POINT + view * LANES
                if view < job.views and c + LANES <= job.columns:
                    store(target, load(source))
                else:
                    for i in range(LANES):
                        target[i] = source[i] if view < job.views and c + i < job.columns else 0
        to_spectrum(&job.down, job.line, job.rows, job.line)
        for band in range(job.bands):
            transpose_points(
                job.line + band * LANES * POINT, job.halfway + band * job.band_size + c * POINT
            )


cdef void restore_columns(
    Convolution* job, real* images, Py_ssize_t apart, real noise
) noexcept nogil:
    """The way back. What is no larger than `noise` becomes 0."""
    cdef Py_ssize_t strip, c, row, view, band
    cdef vec value
    for strip in range(vectors_in(job.columns)):
        c = strip * LANES
        for band in range(job.bands):
            transpose_points(
                job.halfway + band * job.band_size + c * POINT, job.line + band * LANES * POINT
            )
        from_spectrum(&job.down, job.line)
        for row in range(job.rows):
            for view in range(job.views):
                value = load(job.line + row * POINT + view * LANES)
                value = where_less(magnitude(value), splat(noise), splat(0), value)
                store_some(images + view * apart + row * job.columns + c, value, job.columns - c)


cdef void transform_band(Convolution* job, Py_ssize_t band, real* spectrum) noexcept nogil:
    to_spectrum(&job.across, job.halfway + band * job.band_size, job.columns, spectrum)


cdef void restore_band(Convolution* job, Py_ssize_t band, real* spectrum) noexcept nogil:
    from_spectrum(&job.across, spectrum)
    memcpy(job.halfway + band * job.band_size, spectrum, job.band_size * sizeof(real))


def convolve_layers(
    real[:, :, :, ::1] layers, down, across, const real[:, :, :, :, ::1] responses,
    real[:, :, ::1] data, double noise, bint transpose,
):
    """Write the sum of the filtered `layers` to `data`, or the transpose of that to `layers`.

    They are (views, layers, rows, bins) and (views, rows, bins), with one or two views.
    `responses` is (layers, bands, frequencies across, real and imaginary, lanes), in the plans'
    order. Results below `noise` are rounding and become 0.
    """
    cdef Scratch scratch = Scratch()
    cdef Convolution job
    job.down, job.across = fourier_from(down), fourier_from(across)
    job.views, job.rows, job.columns = data.shape[0], data.shape[1], data.shape[2]
    job.bands, job.band_size = job.down.size // LANES, vectors_in(job.columns) * LANES * POINT
    job.halfway = scratch.reals(job.bands * job.band_size)
    job.line = scratch.reals(max(job.down.size, job.across.size) * POINT)
    cdef Py_ssize_t length = job.across.size * POINT, area = job.rows * job.columns, layer, band, i
    cdef Py_ssize_t apart = layers.shape[1] * area
    cdef real* spectra = scratch.reals(job.bands * length)  # of the data
    cdef real* spectrum
    cdef const real* response
    cdef Complex factor, term, so_far
    with nogil:
        if transpose:
            transform_columns(&job, &data[0, 0, 0], area)
            for band in range(job.bands):
                transform_band(&job, band, spectra + band * length)
        for layer in range(layers.shape[1]):
            if not transpose:
                transform_columns(&job, &layers[0, layer, 0, 0], apart)
            for band in range(job.bands):
                spectrum, response = spectra + band * length, &responses[layer, band, 0, 0, 0]
                if transpose:
                    for i in range(job.across.size):
                        factor = point_at(response, i)
                        set_point(job.line, i, times(point_at(spectrum, i), factor.re, -factor.im))
                    restore_band(&job, band, job.line)
                else:
                    transform_band(&job, band, job.line)
                    for i in range(job.across.size):
                        factor, so_far = point_at(response, i), point_at(spectrum, i)
                        term = times(point_at(job.line, i), factor.re, factor.im)
                        set_point(spectrum, i, Complex(so_far.re + term.re, so_far.im + term.im))
            if transpose:
                restore_columns(&job, &layers[0, layer, 0, 0], apart, <real>noise)
        if not transpose:
            for band in range(job.bands):
                restore_band(&job, band, spectra + band * length)
            restore_columns(&job, &data[0, 0, 0], area, <real>noise)
