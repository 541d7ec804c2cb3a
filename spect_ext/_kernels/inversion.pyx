# The weighted backprojections of the analytic methods, within `reach` of the axis.
#
# Filtered data are interpolated onto the rays, then linearly onto the pixels. Opposite views
# share their rays.

cdef enum:
    WIDE_BATCH = 16


cdef void mark_disc(Plane* plane, const double[:, ::1] table, double reach) noexcept nogil:
    """Set `occupied` to the exact columns within reach."""
    cdef double axis_row = table[0, 4], axis_column = table[0, 5], half
    cdef Py_ssize_t row
    for row in range(plane.rows):
        half = reach * reach - (row - axis_row) * (row - axis_row)
        plane.occupied[row] = Span(0, 0)
        if half >= 0:
            half = sqrt(half) + 1e-9
            plane.occupied[row] = Span(
                min(max(-round_down(half - axis_column), 0), plane.columns),
                min(max(round_down(axis_column + half) + 1, 0), plane.columns),
            )


cdef void drain_disc(Plane* plane, real[:, :, :] out, Py_ssize_t index) noexcept nogil:
    cdef Py_ssize_t row
    cdef Span inside
    for row in range(plane.rows):
        inside = plane.occupied[row]
        clear(row_of(plane, row), inside.first)
        clear(row_of(plane, row) + inside.stop, plane.columns - inside.stop)
    drain(plane, out, index)


cdef inline void smear_row(
    Plane* image, Py_ssize_t row, const Crossing* crossings, const real* rays, Py_ssize_t capacity,
    const double* gains,
) noexcept nogil:
    """Add BATCH views to a row, each times its gain unless `gains` is NULL."""
    cdef Span columns = image.occupied[row]
    cdef real* pixels = row_of(image, row)
    cdef const real* source[BATCH]
    cdef vec[BATCH] before, after
    cdef vec gain, rays_after, upper, lower = splat(0), carried = splat(0)
    cdef Py_ssize_t slot, c = columns.first
    for slot in range(BATCH):
        gain = splat(1) if gains == NULL else splat(gains[slot])
        source[slot] = rays + slot * capacity + crossings[slot].ray
        after[slot] = gain * splat(crossings[slot].share)
        before[slot] = gain - after[slot]
        carried = carried + before[slot] * splat(source[slot][c])
    # Unaligned loads set the pace, so each serves the pixels on both sides of its rays.
    while c < columns.stop:
        upper = load(pixels + c)
        for slot in range(BATCH):
            rays_after = load_once(source[slot] + c + 1)
            upper = upper + after[slot] * rays_after
            lower = lower + before[slot] * rays_after if slot else before[slot] * rays_after
        store(pixels + c, upper + moved_up(carried, lower))
        c, carried = c + LANES, lower


def exponential_backprojection(
    const real[:, :, ::1] data, const double[:] rates, const double[:, ::1] table,
    const Py_ssize_t[:] views, Py_ssize_t opposite, const double[:] centers,
    const double[:] reaches, real[:, :, :] out,
):
    """Add the sum over views of exp(rate * t) data(s) to `out`.

    Unless `opposite` is 0, data[view + opposite] is added too; the rates must then be 0.
    """
    cdef Scratch scratch = Scratch()
    cdef Plane image = new_plane(scratch, out.shape[1], out.shape[2])
    cdef Py_ssize_t capacity = ray_capacity(table, image.rows, image.columns)
    cdef Py_ssize_t index, turn, first, count, slot, i, row
    cdef Detector detector = new_detector(scratch, data.shape[2], 1)
    cdef real* all_rays = scratch.reals(WIDE_BATCH * capacity)
    cdef real* rays
    cdef View* view
    cdef View[WIDE_BATCH] batch
    cdef Crossing[BATCH] crossings
    cdef double[WIDE_BATCH] gains, gain_steps
    with nogil:
        for index in range(out.shape[0]):
            mark_disc(&image, table, reaches[index])
            for turn in range(parts_in(views.shape[0], WIDE_BATCH)):
                first = turn * WIDE_BATCH
                count = min(<Py_ssize_t>WIDE_BATCH, views.shape[0] - first)
                clear(all_rays, WIDE_BATCH * capacity)
                for slot in range(WIDE_BATCH):
                    view, rays = &batch[slot], all_rays + slot * capacity
                    i = first + min(slot, count - 1)
                    view[0] = view_from(table, i, image.rows, image.columns)
                    gains[slot] = gain_steps[slot] = 1
                    if slot >= count:
                        continue
                    i = views[first + slot]
                    read_view(&detector, 0, &data[i, index, 0], sizeof(real))
                    interpolate_to_rays(&detector, view, centers[index], 1, rays, capacity)
                    if opposite:
                        read_view(&detector, 0, &data[i + opposite, index, 0], sizeof(real))
                        interpolate_to_rays(&detector, view, centers[index], -1, rays, capacity)
                    if rates[index] != 0:
                        grow_along_row(view, rates[index], rays)
                        gains[slot] = exp(-view.axis_row * rate_per_row(view, rates[index]))
                        gain_steps[slot] = exp(rate_per_row(view, rates[index]))
                for row in range(image.rows):
                    for i in range(parts_in(count, BATCH)):
                        rays = all_rays + i * BATCH * capacity
                        for slot in range(BATCH):
                            crossings[slot] = crossing(&batch[i * BATCH + slot], row)
                        smear_row(&image, row, crossings, rays, capacity, &gains[i * BATCH])
                    for slot in range(WIDE_BATCH):
                        gains[slot] *= gain_steps[slot]
            drain_disc(&image, out, index)
