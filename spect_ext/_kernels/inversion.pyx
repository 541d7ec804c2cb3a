# The weighted backprojections of the analytic methods, within `reach` of the axis.
#
# Filtered data are interpolated onto the rays by Keys' cubic, then linearly onto the pixels.
# With a second view's data, that view is opposite and shares the rays.

cdef enum:
    WIDE_BATCH = 16


cdef struct Detector:
    real* values  # one filtered view, between zeros
    Py_ssize_t bins


cdef void add_to_rays(
    Detector detector, const real[:, :, ::1] data, Py_ssize_t i, Py_ssize_t index,
    double center, double side, const View* view, real* rays,
) noexcept nogil:
    """Add data[i, index] to the rays; `side` is -1 for the opposite view."""
    memcpy(detector.values, &data[i, index, 0], detector.bins * sizeof(real))
    cdef double pitch = side * view.s_column, lowest
    cdef double start = center - 0.5 + side * ray_position(view, 0) + min(pitch, 0.0) * (LANES - 1)
    cdef vec spread = lane_numbers() * splat(pitch) - splat(min(pitch, 0.0) * (LANES - 1))
    cdef vec position, rounded, t, left, low, high, right, cubic
    cdef const real* window
    cdef Py_ssize_t ray = view.rays.first, base
    while ray < view.rays.stop:
        lowest = start + ray * pitch
        if -LANES - 2 < lowest < detector.bins + 1:
            base = round_down(lowest)
            window = detector.values + base
            position = spread + splat(lowest - base)
            rounded = smaller(position - splat(0.49999), splat(LANES - 1)) + splat(ROUNDER)
            t = position - (rounded - splat(ROUNDER))
            left, low = look_up(window - 1, rounded), look_up(window, rounded)
            high, right = look_up(window + 1, rounded), look_up(window + 2, rounded)
            cubic = splat(3) * (low - high) + right - left
            cubic = cubic * t + (left + high - splat(2) * low - cubic)
            cubic = cubic * t + (high - left)
            store(rays + ray, load(rays + ray) + low + splat(0.5) * t * cubic)
        ray += LANES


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
    Plane* image, Py_ssize_t row, const View* views, const real* rays, Py_ssize_t capacity,
    double* gains, const double* gain_steps,
) noexcept nogil:
    """Add BATCH views to a row, each times its gain, and move the gains on to the next row."""
    cdef Span columns = whole_vectors(image.occupied[row].first, image.occupied[row].stop)
    cdef real* pixels = row_of(image, row)
    cdef const real* source[BATCH]
    cdef vec[BATCH] before, after
    cdef vec lower, upper
    cdef Crossing at
    cdef Py_ssize_t slot, c = columns.first
    for slot in range(BATCH):
        at = crossing(&views[slot], row)
        source[slot] = rays + slot * capacity + at.ray
        before[slot] = splat(gains[slot] * (1 - at.share))
        after[slot] = splat(gains[slot] * at.share)
        gains[slot] *= gain_steps[slot]
    while c < columns.stop:
        lower, upper = load(pixels + c), splat(0)
        for slot in range(BATCH):
            lower = lower + before[slot] * load(source[slot] + c)
            upper = upper + after[slot] * load(source[slot] + c + 1)
        store(pixels + c, lower + upper)
        c += LANES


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
    cdef Py_ssize_t capacity = ray_capacity(table, &image)
    cdef Py_ssize_t index, turn, first, count, slot, i, row
    cdef Detector detector = Detector(scratch.reals(data.shape[2]), data.shape[2])
    cdef real* all_rays = scratch.reals(WIDE_BATCH * capacity)
    cdef real* rays
    cdef View* view
    cdef View[WIDE_BATCH] batch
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
                    view[0] = view_from(table, first + min(slot, count - 1), &image)
                    gains[slot] = gain_steps[slot] = 1
                    if slot >= count:
                        continue
                    i = views[first + slot]
                    add_to_rays(detector, data, i, index, centers[index], 1, view, rays)
                    if opposite:
                        i += opposite
                        add_to_rays(detector, data, i, index, centers[index], -1, view, rays)
                    if rates[index] != 0:
                        grow_along_row(view, rates[index], rays)
                        gains[slot] = exp(-view.axis_row * rate_per_row(view, rates[index]))
                        gain_steps[slot] = exp(rate_per_row(view, rates[index]))
                for row in range(image.rows):
                    for i in range(parts_in(count, BATCH)):
                        slot = i * BATCH
                        smear_row(
                            &image, row, &batch[slot], all_rays + slot * capacity, capacity,
                            &gains[slot], &gain_steps[slot],
                        )
            drain_disc(&image, out, index)


cdef struct Pair:
    # Two opposite views. The exponent E is the depth to the first's camera less half the ray's.
    View view
    real* exponent
    real* near
    real* near_slope
    real* far
    real* far_slope


cdef inline void lower_exponent(
    const Pair* pair, const Plane* mu, double scale, Py_ssize_t row
) noexcept nogil:
    """Take half of one row's depth off each ray's exponent."""
    cdef Crossing at = crossing(&pair.view, row)
    cdef Span rays = touched_rays(mu.occupied[row])
    cdef const real* source = row_of(mu, row) - 1
    cdef real* exponent = pair.exponent + at.ray
    cdef vec before = splat(0.5 * at.share * pair.view.step * scale)
    cdef vec after = splat(0.5 * pair.view.step * scale) - before
    cdef Py_ssize_t c = rays.first
    while c < rays.stop:
        store(exponent + c, load(exponent + c) - blend(source + c, before, after))
        c += LANES


cdef inline void differentiate_row(
    const Pair* pair, const Plane* mu, double scale, Plane* image, Py_ssize_t row,
    real* middles, real* terms,
) noexcept nogil:
    """Add d/ds (exp(E) near) + d/ds (exp(-E) far) to a row, by the product rule."""
    cdef const View* view = &pair.view
    cdef Crossing at = crossing(view, row)
    cdef Span columns = whole_vectors(image.occupied[row].first, image.occupied[row].stop)
    cdef Span rays = touched_rays(columns)
    cdef Span swept = union_of(touched_rays(mu.occupied[row]), rays)
    middles[swept.first - 1] = pair.exponent[at.ray + swept.first - 1]
    deepen(view, mu, scale, row, at, swept, pair.exponent, middles)

    # A step along the row changes t as well as s, and dE/dt is minus the attenuation.
    cdef vec across = splat(0.5 / view.s_column)
    cdef vec along = splat(2 * view.t_column / view.s_column / view.step)
    cdef const real* passed = pair.exponent + at.ray
    cdef const real* near = pair.near + at.ray
    cdef const real* near_slope = pair.near_slope + at.ray
    cdef const real* far = pair.far + at.ray
    cdef const real* far_slope = pair.far_slope + at.ray
    cdef vec middle, slope, gain
    cdef Py_ssize_t c = rays.first
    while c < rays.stop:
        middle = load(middles + c)
        slope = across * (load(middles + c + 1) - load(middles + c - 1))
        slope = slope + along * (load(passed + c) - middle)
        gain = moderate_exp(middle)
        store(
            terms + c,
            (load(near_slope + c) + slope * load(near + c)) * gain
            + (load(far_slope + c) + slope * load(far + c)) / gain,
        )
        c += LANES

    cdef real* pixels = row_of(image, row)
    cdef vec after = splat(at.share)
    cdef vec before = splat(1) - after
    c = columns.first
    while c < columns.stop:
        store(pixels + c, load(pixels + c) + blend(terms + c, before, after))
        c += LANES


def differentiated_backprojection(
    const real[:, :, ::1] data, const real[:, :, ::1] slopes, const real[:, :, :] attenuation,
    double scale, const double[:, ::1] table, const Py_ssize_t[:] views, Py_ssize_t opposite,
    const double[:] centers, const double[:] reaches, real[:, :, :] out,
):
    """Add the sum over views, and their opposites, of d/ds (exp(E) data(s)) to `out`."""
    cdef Scratch scratch = Scratch()
    cdef Plane image = new_plane(scratch, out.shape[1], out.shape[2])
    cdef Plane mu = new_plane(scratch, image.rows, image.columns)
    cdef Py_ssize_t capacity = ray_capacity(table, &image)
    cdef Py_ssize_t index, turn, first, count, slot, i, step
    cdef Detector detector = Detector(scratch.reals(data.shape[2]), data.shape[2])
    cdef real* state = scratch.reals(5 * BATCH * capacity)
    cdef real* middles = scratch.reals(image.stride)
    cdef real* terms = scratch.reals(image.stride)
    cdef Pair[BATCH] pairs
    cdef Pair* pair
    cdef double center
    with nogil:
        for slot in range(BATCH):
            pair = &pairs[slot]
            pair.exponent = state + 5 * slot * capacity
            pair.near, pair.near_slope = pair.exponent + capacity, pair.exponent + 2 * capacity
            pair.far, pair.far_slope = pair.exponent + 3 * capacity, pair.exponent + 4 * capacity
        for index in range(out.shape[0]):
            pack(attenuation, index, &mu)
            mark_disc(&image, table, reaches[index])
            center = centers[index]
            for turn in range(parts_in(views.shape[0], BATCH)):
                first = turn * BATCH
                count = min(<Py_ssize_t>BATCH, views.shape[0] - first)
                clear(state, 5 * BATCH * capacity)
                for slot in range(count):
                    pair, i = &pairs[slot], views[first + slot]
                    pair.view = view_from(table, first + slot, &image)
                    add_to_rays(detector, data, i, index, center, 1, &pair.view, pair.near)
                    add_to_rays(detector, slopes, i, index, center, 1, &pair.view, pair.near_slope)
                    i += opposite
                    add_to_rays(detector, data, i, index, center, -1, &pair.view, pair.far)
                    add_to_rays(detector, slopes, i, index, center, -1, &pair.view, pair.far_slope)
                for step in range(mu.rows):
                    for slot in range(count):
                        lower_exponent(&pairs[slot], &mu, scale, step)
                for step in range(mu.rows):
                    for slot in range(count):
                        pair = &pairs[slot]
                        differentiate_row(
                            pair, &mu, scale, &image, row_from_camera(&pair.view, step, &mu),
                            middles, terms,
                        )
            drain_disc(&image, out, index)
