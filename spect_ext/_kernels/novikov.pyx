# Novikov's backprojection: the sum over views of d/ds (exp(E) data(s)).
#
# E is the depth to the camera less half the whole ray's, so the opposite view has -E.

cdef enum:
    # What each pair of opposite views keeps per ray. The near camera is on row 0's side.
    EXPONENT, NEAR, NEAR_SLOPE, FAR, FAR_SLOPE, TABLES


cdef inline void turn_around(View* view) noexcept nogil:
    view.s_column, view.s_row = -view.s_column, -view.s_row
    view.t_column, view.t_row = -view.t_column, -view.t_row


cdef inline void lower_exponent(
    const View* view, const Plane* mu, double scale, Py_ssize_t row, real* exponent
) noexcept nogil:
    """Take half of one row's depth off each ray's exponent."""
    cdef Crossing at = crossing(view, row)
    cdef Span rays = touched_rays(mu.occupied[row])
    cdef const real* source = row_of(mu, row) - 1
    cdef real length = <real>(0.5 * view.step * scale)
    cdef vec before = splat(length * at.share), after = splat(length) - before
    cdef Py_ssize_t c = rays.first
    exponent += at.ray
    while c < rays.stop:
        store(exponent + c, load(exponent + c) - blend(source + c, before, after))
        c += LANES


cdef inline void differentiate(
    const View* view, const real* tables, Py_ssize_t capacity, const real* middles, Span rays,
    real* terms,
) noexcept nogil:
    """The product rule for both views, where the exponent is `middles`."""
    # A step along the row changes t as well as s, and dE/dt is minus the attenuation.
    cdef real side = 1 if view.s_column > 0 else -1
    cdef vec across = splat(side * <real>(0.5 * view.step))
    cdef vec along = splat(side * <real>(2 * view.t_column))
    cdef vec middle, slope
    cdef Exponentials gains
    cdef const real* at
    cdef Py_ssize_t c = rays.first
    while c < rays.stop:
        at, middle = tables + c, load(middles + c)
        slope = across * (load(middles + c + 1) - load(middles + c - 1))
        slope = slope + along * (load(at + EXPONENT * capacity) - middle)
        gains = both_exps(middle)
        store(
            terms + c,
            (load(at + NEAR_SLOPE * capacity) + slope * load(at + NEAR * capacity)) * gains.rising
            + (load(at + FAR_SLOPE * capacity) + slope * load(at + FAR * capacity)) * gains.falling,
        )
        c += LANES


cdef inline Span changing_rays(const Plane* mu, Py_ssize_t row) noexcept nogil:
    """A ray's term changes only near the map in this row or the last, and is kept elsewhere."""
    cdef Span columns = union_of(mu.occupied[row], mu.occupied[max(row - 1, 0)])
    if columns.stop <= columns.first:
        return columns
    return Span(columns.first - 2, columns.stop + 3)


cdef inline void find_middles(
    const View* view, const Plane* mu, double scale, Py_ssize_t row, Span rays,
    real* exponent, real* middles,
) noexcept nogil:
    cdef Crossing at = crossing(view, row)
    # Whole vectors get new terms, and their end lanes need a neighbour from beyond the map.
    cdef Py_ssize_t stop = rays.first + vectors_in(rays.stop - rays.first) * LANES
    middles[rays.first - 1] = exponent[at.ray + rays.first - 1]
    middles[stop] = exponent[at.ray + stop]
    deepen(view, mu, scale, row, at, rays, exponent, middles)


def differentiated_backprojection(
    const real[:, :, ::1] data, const real[:, :, ::1] slopes, const real[:, :, :] attenuation,
    double scale, const double[:, ::1] table, const Py_ssize_t[:] views, Py_ssize_t opposite,
    const double[:] centers, const double[:] reaches, real[:, :, :] out,
):
    """Add the terms of `views`, and of the views `opposite` further on, to `out`."""
    cdef Scratch scratch = Scratch()
    cdef Plane image = new_plane(scratch, out.shape[1], out.shape[2])
    cdef Plane mu = new_plane(scratch, image.rows, image.columns)
    cdef Py_ssize_t capacity = ray_capacity(table, &image), per_view = TABLES * capacity
    cdef Py_ssize_t index, turn, first, count, slot, row, side, i, ray
    cdef Detector detector = new_detector(scratch, data.shape[2], 2)
    cdef real* tables = scratch.reals(BATCH * per_view)
    cdef real* terms = scratch.reals(BATCH * capacity)
    cdef real* middles = scratch.reals(BATCH * capacity)
    cdef View[BATCH] batch
    cdef double[BATCH] ones
    cdef View* view
    cdef Span rays
    cdef bint turned
    with nogil:
        for index in range(out.shape[0]):
            pack(attenuation, index, &mu)
            mark_disc(&image, table, reaches[index])
            for turn in range(parts_in(views.shape[0], BATCH)):
                first = turn * BATCH
                count = min(<Py_ssize_t>BATCH, views.shape[0] - first)
                clear(tables, BATCH * per_view)
                clear(terms, BATCH * capacity)
                for slot in range(BATCH):
                    ones[slot] = 1
                    batch[slot] = view_from(table, first + min(slot, count - 1), &image)
                for slot in range(count):
                    view, turned = &batch[slot], batch[slot].t_row > 0
                    if turned:
                        turn_around(view)
                    for side in range(2):
                        i = views[first + slot] + opposite * (side != turned)
                        read_view(&detector, 0, &data[i, index, 0], sizeof(real))
                        read_view(&detector, 1, &slopes[i, index, 0], sizeof(real))
                        interpolate_to_rays(
                            &detector, view, centers[index], 1 - 2 * side,
                            tables + slot * per_view + (FAR if side else NEAR) * capacity, capacity,
                        )
                for row in range(mu.rows):
                    for slot in range(count):
                        lower_exponent(&batch[slot], &mu, scale, row, tables + slot * per_view)
                for slot in range(count):
                    differentiate(
                        &batch[slot], tables + slot * per_view, capacity, tables + slot * per_view,
                        batch[slot].rays, terms + slot * capacity,
                    )
                for row in range(mu.rows):
                    rays = changing_rays(&mu, row)
                    if rays.first < rays.stop:
                        for slot in range(count):
                            find_middles(
                                &batch[slot], &mu, scale, row, rays,
                                tables + slot * per_view, middles + slot * capacity + 4,
                            )
                        for slot in range(count):
                            ray = crossing(&batch[slot], row).ray
                            differentiate(
                                &batch[slot], tables + slot * per_view + ray, capacity,
                                middles + slot * capacity + 4, rays,
                                terms + slot * capacity + ray,
                            )
                    smear_row(&image, row, batch, terms, capacity, ones, ones)
            drain_disc(&image, out, index)
