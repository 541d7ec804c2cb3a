# Interpolation: between views, across gaps and between grids.


def mix_rows(
    const real[:, ::1] source, const Py_ssize_t[:, ::1] rows, const real[:, ::1] weights,
    real[:, ::1] out, bint add=True,
):
    """Add or write the sum over k of weights[i, k] * source[rows[i, k]] to out[i]."""
    cdef Py_ssize_t width = out.shape[1], taps = rows.shape[1], start, i, k, c, j
    cdef vec[4] totals
    cdef vec weight
    cdef const real* line
    cdef real total
    with nogil:
        for start in range(0, width, 256):  # a strip of every source row stays in the cache
            for i in range(out.shape[0]):
                c = start
                while c + 4 * LANES <= min(start + 256, width):
                    for j in range(4):
                        totals[j] = load(&out[i, c] + j * LANES) if add else splat(0)
                    for k in range(taps):
                        weight, line = splat(weights[i, k]), &source[rows[i, k], c]
                        for j in range(4):
                            totals[j] = totals[j] + weight * load(line + j * LANES)
                    for j in range(4):
                        store(&out[i, c] + j * LANES, totals[j])
                    c += 4 * LANES
                for j in range(c, min(start + 256, width)):
                    total = out[i, j] if add else 0
                    for k in range(taps):
                        total = total + weights[i, k] * source[rows[i, k], j]
                    out[i, j] = total


def fill_gaps(real[:, ::1] rows, const unsigned char[:, ::1] known, Py_ssize_t slope_for):
    """Give each unknown value that of the nearest known one in its row, or 0 if there is none.

    Up to `slope_for` values on, the known ones are mirrored through that point.
    """
    cdef Py_ssize_t count = rows.shape[1], row, first, stop, i, near, mirror
    with nogil:
        for row in range(rows.shape[0]):
            stop = 0
            while stop < count:
                first = stop
                while stop < count and not known[row, stop]:
                    stop += 1
                for i in range(first, stop):
                    near = stop
                    if stop == count or (first > 0 and i - first < stop - i):
                        near = first - 1
                    rows[row, i] = rows[row, near] if near >= 0 else 0
                    mirror = near + min(max(near - i, -slope_for), slope_for)
                    mirror = min(max(mirror, 0), count - 1)
                    if near >= 0 and known[row, mirror]:
                        rows[row, i] = 2 * rows[row, near] - rows[row, mirror]
                stop += 1


cdef inline void keys_weights(real t, real* weights) noexcept nogil:
    weights[0] = <real>0.5 * t * (t * (2 - t) - 1)
    weights[1] = 1 + <real>0.5 * t * t * (3 * t - 5)
    weights[2] = <real>0.5 * t * (1 + t * (4 - 3 * t))
    weights[3] = <real>0.5 * t * t * (t - 1)


def sample(
    const real[:, :, ::1] images, const double[:, ::1] rows, const double[:, ::1] columns,
    real[:, :, ::1] out,
):
    """Write each image's Keys cubic at (rows, columns) to `out`, where it has all 16 pixels."""
    cdef Py_ssize_t i, j, index, row, column, a, b
    cdef real[4] down, along, sums
    with nogil:
        for i in range(out.shape[1]):
            for j in range(out.shape[2]):
                row, column = round_down(rows[i, j]), round_down(columns[i, j])
                if not (0 < row < images.shape[1] - 2 and 0 < column < images.shape[2] - 2):
                    continue
                keys_weights(<real>(rows[i, j] - row), down)
                keys_weights(<real>(columns[i, j] - column), along)
                for index in range(out.shape[0]):
                    for b in range(4):
                        sums[b] = 0
                    for a in range(4):
                        for b in range(4):
                            sums[b] += down[a] * images[index, row - 1 + a, column - 1 + b]
                    out[index, i, j] = (
                        sums[0] * along[0] + sums[1] * along[1]
                        + sums[2] * along[2] + sums[3] * along[3]
                    )


def piecewise_backprojection(
    const double[:, :, ::1] pieces, Py_ssize_t first, const double[:, :] by_row,
    const double[:, ::1] by_column, double[:, ::1] out,
):
    """Add each view's piecewise polynomial at s = by_row + by_column to `out`.

    pieces[view, i] holds the coefficients from s = first + i on, highest power first;
    a single coefficient means the nearest value. Beyond the first and last knot it is 0.
    """
    cdef Py_ssize_t terms = pieces.shape[2], last = first + pieces.shape[1] - 1
    cdef Py_ssize_t view, row, column, knot, k
    cdef double s, value
    with nogil:
        for row in range(out.shape[0]):
            for view in range(pieces.shape[0]):
                for column in range(out.shape[1]):
                    s = by_column[view, column] + by_row[view, row]
                    if s < first or s > last:
                        continue
                    knot = round_down(s)
                    if terms == 1:
                        knot += s > knot + 0.5
                    value = pieces[view, knot - first, 0]
                    for k in range(1, terms):
                        value = value * (s - knot) + pieces[view, knot - first, k]
                    out[row, column] += value
