# The attenuation between each pixel and the camera: view by view, or summed over the views.


def divergent_beam(
    const real[:, :, :] attenuation, double scale, const double[:, ::1] table,
    const Py_ssize_t[:] views, real[:, :, :, :] out,
):
    """Add the optical depths to out[views], as (views, slices, rows, columns)."""
    cdef Scratch scratch = Scratch()
    cdef Plane mu = new_plane(scratch, out.shape[2], out.shape[3])
    cdef Plane result = new_plane(scratch, mu.rows, mu.columns)
    cdef Py_ssize_t capacity = ray_capacity(table, &mu), index, i, step, row, c
    cdef real* depths = scratch.reals(capacity)
    cdef real* middles = scratch.reals(mu.stride)
    cdef real* pixels
    cdef Span rays = touched_rays(whole_vectors(0, mu.columns))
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
                    deepen(&view, &mu, scale, row, at, rays, depths, middles)
                    pixels = row_of(&result, row)
                    for c in range(mu.columns):
                        pixels[c] = (1 - at.share) * middles[c] + at.share * middles[c + 1]
                drain(&result, out[views[i]], index)


cdef inline void add_weighted_row(
    const real* weights, const real* factors, Plane* total, Py_ssize_t row
) noexcept nogil:
    """Add the batch's rows of weights, each times its view's factor."""
    cdef real* pixels = row_of(total, row)
    cdef vec[BATCH] factor
    cdef vec value
    cdef Py_ssize_t slot, c = 0, stride = total.stride, columns = total.columns
    for slot in range(BATCH):
        factor[slot] = splat(factors[slot])
    while c < columns:
        value = load(pixels + c)
        for slot in range(BATCH):
            value = value + factor[slot] * load(weights + slot * stride + c)
        store(pixels + c, value)
        c += LANES


def weight_moments(
    const real[:, :, :] attenuation, double scale, const double[:, ::1] table,
    const real[:, :] factors, real[:, :, :, :] out,
):
    """Add the sum over views of factors[k, view] times the projector's weight to out[k].

    The camera must be on the same side of the rows in all views.
    """
    cdef Scratch scratch = Scratch()
    cdef Plane mu = new_plane(scratch, out.shape[2], out.shape[3])
    cdef Py_ssize_t moments = out.shape[0], capacity = ray_capacity(table, &mu)
    cdef Py_ssize_t index, turn, first, count, slot, step, row, k, c
    cdef Plane* totals = <Plane*>scratch.raw(moments * sizeof(Plane))
    cdef real* transmission = scratch.reals(BATCH * capacity)
    cdef real* on_rays = scratch.reals(mu.stride)
    cdef real* on_pixels = scratch.reals(BATCH * mu.stride)
    cdef real* batch_factors = scratch.reals(moments * BATCH)
    cdef Span columns = whole_vectors(0, mu.columns)
    cdef View[BATCH] views
    cdef Crossing at
    for k in range(moments):
        totals[k] = new_plane(scratch, mu.rows, mu.columns)
    with nogil:
        for index in range(out.shape[1]):
            pack(attenuation, index, &mu)
            find_peak(&mu)
            for turn in range(parts_in(table.shape[0], BATCH)):
                first = turn * BATCH
                count = min(<Py_ssize_t>BATCH, table.shape[0] - first)
                fill(transmission, BATCH * capacity, 1)
                clear(batch_factors, moments * BATCH)
                for slot in range(count):
                    views[slot] = view_from(table, first + slot, &mu)
                    for k in range(moments):
                        batch_factors[k * BATCH + slot] = factors[k, first + slot]
                for step in range(mu.rows):
                    row = row_from_camera(&views[0], step, &mu)
                    for slot in range(count):
                        at = crossing(&views[slot], row)
                        transmit(
                            &views[slot], &mu, scale, row, at, columns,
                            transmission + slot * capacity, on_rays,
                        )
                        c = 0
                        while c < columns.stop:
                            store(
                                on_pixels + slot * mu.stride + c,
                                blend(on_rays + c, splat(1 - at.share), splat(at.share)),
                            )
                            c += LANES
                    for k in range(moments):
                        add_weighted_row(on_pixels, batch_factors + k * BATCH, &totals[k], row)
            for k in range(moments):
                drain(&totals[k], out[k], index)
