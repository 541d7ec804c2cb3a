# The attenuation between each pixel and the camera: view by view, or summed over the views.


cdef inline void deepen(
    const View* view, const Plane* attenuation, double scale, Py_ssize_t row, Crossing at,
    Span rays, real* depths, real* middles,
) noexcept nogil:
    """Add one row to each ray's optical depth; middles[c] is the depth half-way through it."""
    cdef const real* mu = row_of(attenuation, row) - 1
    cdef real* passing = depths + at.ray
    cdef real length = <real>(0.5 * view.step * scale)
    cdef vec before = splat(length * at.share), after = splat(length) - before, half, middle
    cdef Py_ssize_t c = rays.first
    while c < rays.stop:
        half = blend(mu + c, before, after)
        middle = load(passing + c) + half
        store(middles + c, middle)
        store(passing + c, middle + half)
        c += LANES


cdef inline void rays_to_pixels(
    const real* rays, Crossing at, Py_ssize_t columns, real* pixels
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(vectors_in(columns)):
        store(pixels + i * LANES, between(rays + i * LANES, splat(at.share)))


def divergent_beam(
    const real[:, :, :] attenuation, double scale, const double[:, ::1] table,
    const Py_ssize_t[:] views, real[:, :, :, :] out,
):
    """Add the optical depths to out[views], as (views, slices, rows, columns)."""
    cdef Scratch scratch = Scratch()
    cdef Plane mu = new_plane(scratch, out.shape[2], out.shape[3])
    cdef Plane result = new_plane(scratch, mu.rows, mu.columns)
    cdef Py_ssize_t capacity = ray_capacity(table, &mu), index, i, step, row
    cdef real* depths = scratch.reals(capacity)
    cdef real* middles = scratch.reals(mu.stride)
    cdef View view
    cdef Crossing at
    with nogil:
        for index in range(out.shape[1]):
            pack(attenuation, index, &mu)
            for i in range(views.shape[0]):
                view = view_from(table, i, &mu)
                clear(depths, capacity)
                for step in range(mu.rows):
                    row = row_from_camera(&view, step, &mu)
                    at = crossing(&view, row)
                    deepen(&view, &mu, scale, row, at, Span(0, mu.columns + 1), depths, middles)
                    rays_to_pixels(middles, at, mu.columns, row_of(&result, row))
                drain(&result, out[views[i]], index)


cdef inline void add_moments(
    Walk* walk, int count, const real* factors, Plane* totals, Py_ssize_t moments
) noexcept nogil:
    """Add the batch's weights, each times factors[k][view], to totals[k]."""
    cdef Py_ssize_t step, row, c, k, columns = totals.columns
    cdef vec[BATCH] shares, weights
    cdef vec value
    cdef real* pixels
    cdef int slot
    for step in range(totals.rows):
        row = row_from_camera(&walk.views[0], step, totals)
        cross_row(walk, count, row)
        transmit(walk, count, row, Span(0, columns))
        for slot in range(count):
            shares[slot] = splat(walk.crossings[slot].share)
        c = 0
        while c < columns:
            for slot in range(count):
                weights[slot] = between(walk.weights + slot * walk.capacity + c, shares[slot])
            for k in range(moments):
                pixels = row_of(&totals[k], row) + c
                value = load(pixels)
                for slot in range(count):
                    value = value + splat(factors[k * BATCH + slot]) * weights[slot]
                store(pixels, value)
            c += LANES


def weight_moments(
    const real[:, :, :] attenuation, double scale, const double[:, ::1] table,
    const real[:, :] factors, real[:, :, :, :] out,
):
    """Add the sum over views of factors[k, view] times the projector's weight to out[k]."""
    cdef Scratch scratch = Scratch()
    cdef Py_ssize_t moments = out.shape[0], index, first, count, slot, k
    cdef Plane* totals = <Plane*>scratch.raw(moments * sizeof(Plane))
    for k in range(moments):
        totals[k] = new_plane(scratch, out.shape[2], out.shape[3])
    cdef Walk walk = new_walk(scratch, totals, table, True)
    cdef real* batch_factors = scratch.reals(moments * BATCH)
    walk.scale = scale
    with nogil:
        for index in range(out.shape[1]):
            pack(attenuation, index, &walk.attenuation)
            find_peak(&walk.attenuation)
            first = 0
            while first < table.shape[0]:
                count = batch_from(table, first)
                count = count if count == BATCH else 1
                start_walk(&walk, table, first, count, totals)
                for k in range(moments):
                    for slot in range(count):
                        batch_factors[k * BATCH + slot] = factors[k, first + slot]
                if count == BATCH:
                    add_moments(&walk, BATCH, batch_factors, totals, moments)
                else:
                    add_moments(&walk, 1, batch_factors, totals, moments)
                first += count
            for k in range(moments):
                drain(&totals[k], out[k], index)
