# Symmetric filters across the rows and the columns of an image.


cdef inline void convolve(
    const real* middle, Py_ssize_t stride, const real* taps, Py_ssize_t before, Py_ssize_t after,
    int vectors, real* out, bint add,
) noexcept nogil:
    """A symmetric filter over values `stride` apart, of which so many exist before and after."""
    cdef Py_ssize_t k, j, onward = stride if after > before else -stride
    cdef vec[8] totals
    for j in range(vectors):
        totals[j] = splat(taps[0]) * load(middle + j * LANES)
    for k in range(1, min(before, after) + 1):
        for j in range(vectors):
            totals[j] = totals[j] + splat(taps[k]) * (
                load(middle + j * LANES - k * stride) + load(middle + j * LANES + k * stride)
            )
    for k in range(min(before, after) + 1, max(before, after) + 1):
        for j in range(vectors):
            totals[j] = totals[j] + splat(taps[k]) * load(middle + j * LANES + k * onward)
    for j in range(vectors):
        store(out + j * LANES, load(out + j * LANES) + totals[j] if add else totals[j])


cdef inline void convolve_row(
    const real* middle, Py_ssize_t stride, const real* taps, Py_ssize_t before, Py_ssize_t after,
    Py_ssize_t count, real* out, bint add,
) noexcept nogil:
    """For `count` neighbouring outputs. Nothing beyond them is touched."""
    cdef Py_ssize_t c = 0, k
    cdef real total
    while c + 8 * LANES <= count:
        convolve(middle + c, stride, taps, before, after, 8, out + c, add)
        c += 8 * LANES
    if c + 4 * LANES <= count:
        convolve(middle + c, stride, taps, before, after, 4, out + c, add)
        c += 4 * LANES
    while c + LANES <= count:
        convolve(middle + c, stride, taps, before, after, 1, out + c, add)
        c += LANES
    while c < count:
        total = out[c] if add else 0
        for k in range(-before, after + 1):
            total = total + taps[max(k, -k)] * middle[c + k * stride]
        out[c] = total
        c += 1


cdef struct Taps:
    real* values  # from the middle outward
    Py_ssize_t reach


cdef void take_taps(const double[::1] given, Py_ssize_t size, Taps* taps) noexcept nogil:
    """As many as are not 0 and can join two of `size` values."""
    cdef Py_ssize_t k
    taps.reach = 0
    for k in range(min(given.shape[0], size)):
        taps.values[k] = <real>given[k]
        taps.reach = k if given[k] != 0 else taps.reach


cdef struct Blur:
    Py_ssize_t rows, columns
    Taps down, along
    real* lines[2]  # between zeros


cdef Blur new_blur(Scratch scratch, Py_ssize_t rows, Py_ssize_t columns) except *:
    cdef Py_ssize_t room = vectors_in(columns) * LANES
    cdef Blur job
    job.rows, job.columns = rows, columns
    job.down, job.along = Taps(scratch.reals(rows), 0), Taps(scratch.reals(columns), 0)
    job.lines[0] = scratch.reals(5 * room) + room
    job.lines[1] = job.lines[0] + 2 * room
    return job


cdef void blur_image(const Blur* given, const real* image, real* out, bint add) noexcept nogil:
    cdef Blur job = given[0]  # a copy, which no store can change
    cdef Py_ssize_t row, columns = job.columns, down = job.down.reach, along = job.along.reach
    # A line is read a row late, since shifted loads would wait for its stores.
    for row in range(job.rows + 1):
        if row < job.rows:
            prefetch(image + min(row + down + 4, job.rows - 1) * columns, columns)
            prefetch(out + min(row + 3, job.rows - 1) * columns, columns)
            convolve_row(
                image + row * columns, columns, job.down.values,
                min(down, row), min(down, job.rows - 1 - row), columns, job.lines[row % 2], False,
            )
        if row > 0:
            convolve_row(
                job.lines[1 - row % 2], 1, job.along.values, along, along, columns,
                out + (row - 1) * columns, add,
            )


def blur(
    const real[:, ::1] image, const double[::1] row_taps, const double[::1] column_taps,
    real[:, ::1] out,
):
    """Add `image`, filtered across its rows and its columns, to `out`.

    The taps run from the middle outward. Beyond its edges the image is zero.
    """
    cdef Scratch scratch = Scratch()
    cdef Blur job = new_blur(scratch, out.shape[0], out.shape[1])
    with nogil:
        take_taps(row_taps, job.rows, &job.down)
        take_taps(column_taps, job.columns, &job.along)
        blur_image(&job, &image[0, 0], &out[0, 0], True)


def blur_layers(
    real[:, :, ::1] layers, const double[:, ::1] row_taps, const double[:, ::1] column_taps,
    real[:, ::1] image, bint transpose,
):
    """Write the sum of the filtered `layers` to `image`, or the transpose of that to `layers`.

    Each layer has a row of taps in either table, as for `blur`.
    """
    cdef Scratch scratch = Scratch()
    cdef Blur job = new_blur(scratch, image.shape[0], image.shape[1])
    cdef Py_ssize_t i
    with nogil:
        for i in range(layers.shape[0]):
            take_taps(row_taps[i], job.rows, &job.down)
            take_taps(column_taps[i], job.columns, &job.along)
            if transpose:
                blur_image(&job, &image[0, 0], &layers[i, 0, 0], False)
            else:
                blur_image(&job, &layers[i, 0, 0], &image[0, 0], i > 0)
