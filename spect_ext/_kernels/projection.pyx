# The weighted projection and its transpose, which share every weight.
#
# Each pixel's photons go to the two nearest of a set of lines half a ray apart, and each line
# is shared between bins by overlap. Counts are kept exactly and no weight is negative.
# For the collimator, lines are kept apart in layers of distance from its face.

from libc.math cimport exp

cdef enum Weighting:
    PLAIN
    ATTENUATED
    EXPONENTIAL


cdef struct Projection:
    Plane image, attenuation
    Weighting weighting
    double scale  # of the attenuation map, or the exponential's rate
    Py_ssize_t layers
    const double* knots  # each layer's distance, between two sentinels
    Py_ssize_t capacity
    View[BATCH] views
    real* transmission  # [view][ray]
    real* lines  # [view][layer][on a ray or half-way][ray]
    real* weights  # [column]
    real* bins  # [bin], with a spare one at each end
    int* line_bin  # [on a ray or half-way][ray]: the lower bin that a line overlaps,
    real* line_share  # and its share


cdef struct Tent:
    # A layer's share of column c is the smaller of rise + c * rise_rate and its like, or 0.
    Span columns
    real rise, rise_rate, fall, fall_rate


cdef Projection new_projection(
    Scratch scratch, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t bins,
    const double[:, ::1] table, const double[::1] knots, Weighting weighting,
) except *:
    cdef Projection job
    job.image = new_plane(scratch, rows, columns)
    job.attenuation = new_plane(scratch, rows if weighting == ATTENUATED else 0, columns)
    job.weighting = weighting
    job.layers = knots.shape[0] - 2
    job.knots = &knots[0]
    job.capacity = ray_capacity(table, &job.image)
    job.transmission = scratch.reals(BATCH * job.capacity)
    job.lines = scratch.reals(BATCH * job.layers * 2 * job.capacity)
    job.weights = scratch.reals(job.image.stride)
    job.bins = scratch.reals(bins + 2)
    job.line_bin = <int*>scratch.raw(2 * job.capacity * sizeof(int))
    job.line_share = scratch.reals(2 * job.capacity)
    return job


cdef inline real* lines_of(
    const Projection* job, Py_ssize_t view, Py_ssize_t layer
) noexcept nogil:
    return job.lines + (view * job.layers + layer) * 2 * job.capacity


cdef void start_view(
    Projection* job, Py_ssize_t slot, const double[:, ::1] table, Py_ssize_t i
) noexcept nogil:
    cdef real* transmission = job.transmission + slot * job.capacity
    job.views[slot] = view_from(table, i, &job.image)
    fill(transmission, job.capacity, 1)
    if job.weighting == EXPONENTIAL:
        grow_along_row(&job.views[slot], job.scale, transmission)
    clear(lines_of(job, slot, 0), job.layers * 2 * job.capacity)


cdef Span overlap_bins(
    Projection* job, const View* view, Py_ssize_t half, double center, Py_ssize_t bins
) noexcept nogil:
    """Fill line_bin and line_share; return the lines that reach the detector."""
    cdef double pitch = view.s_column, step = view.step, edge
    cdef double start = 1 + center + ray_position(view, 0.5 * half) - 0.5 * fabs(pitch)
    cdef int* line_bin = job.line_bin + half * job.capacity
    cdef real* line_share = job.line_share + half * job.capacity
    cdef int ray, first = view.rays.first, stop = view.rays.stop
    while first < stop and not 1e-9 < start + first * pitch < bins + 1 - 1e-9:
        first += 1
    while first < stop and not 1e-9 < start + (stop - 1) * pitch < bins + 1 - 1e-9:
        stop -= 1
    for ray in range(first, stop):
        edge = start + ray * pitch
        line_bin[ray] = <int>edge
        line_share[ray] = <real>min((<int>edge + 1 - edge) * step, 1.0)
    return Span(first + half * job.capacity, stop + half * job.capacity)


cdef inline Tent tent_of(
    const Projection* job, const View* view, Py_ssize_t row, Py_ssize_t layer, Span columns
) noexcept nogil:
    cdef Tent tent = Tent(columns, 1, 0, 1, 0)
    if job.layers == 1:
        return tent
    cdef double near = job.knots[layer], peak = job.knots[layer + 1], far = job.knots[layer + 2]
    cdef double rate = -view.t_column
    cdef double start = view.radius - (row - view.axis_row) * view.t_row - view.axis_column * rate
    cdef double left = start + columns.first * rate, right = start + columns.stop * rate
    if max(left, right) <= near or min(left, right) >= far:
        tent.columns = Span(0, 0)
        return tent
    if fabs(rate) > 1e-6:
        left, right = (near - start) / rate, (far - start) / rate
        tent.columns = whole_vectors(
            <Py_ssize_t>max(min(left, right), <double>columns.first),
            <Py_ssize_t>min(max(left, right) + 1, <double>columns.stop),
        )
    tent.rise, tent.rise_rate = (start - near) / (peak - near), rate / (peak - near)
    tent.fall, tent.fall_rate = (far - start) / (far - peak), -rate / (far - peak)
    return tent


cdef inline vec tent_at(const Tent* tent, Py_ssize_t c) noexcept nogil:
    cdef vec column = lane_numbers() + splat(c)
    cdef vec rise = splat(tent.rise) + column * splat(tent.rise_rate)
    return larger(smaller(rise, splat(tent.fall) + column * splat(tent.fall_rate)), splat(0))


cdef inline void weigh_row(
    Projection* job, Py_ssize_t slot, Py_ssize_t row, Crossing at, Span columns
) noexcept nogil:
    cdef const View* view = &job.views[slot]
    cdef real* transmission = job.transmission + slot * job.capacity
    cdef real growth
    cdef Py_ssize_t c
    if job.weighting == ATTENUATED:
        transmit(view, &job.attenuation, job.scale, row, at, columns, transmission, job.weights)
    elif job.weighting == EXPONENTIAL:
        growth = <real>exp((row - view.axis_row) * rate_per_row(view, job.scale))
        for c in range(columns.first, columns.stop + 1):
            job.weights[c] = growth * transmission[at.ray + c]


cdef inline void exchange_row(
    Projection* job, Py_ssize_t slot, Py_ssize_t row, bint transpose, bint weighted, bint layered
) noexcept nogil:
    """Add a row to the lines of a view, or the lines to the row."""
    cdef const View* view = &job.views[slot]
    cdef Crossing at = crossing(view, row)
    cdef Span columns = job.image.occupied[row]
    weigh_row(job, slot, row, at, columns)

    cdef Py_ssize_t past_half = at.share >= 0.5
    cdef Py_ssize_t lower_line = at.ray + past_half * job.capacity
    cdef Py_ssize_t upper_line = at.ray + (1 if past_half else job.capacity)
    cdef vec to_upper = splat(2 * at.share - past_half)
    cdef vec to_lower = splat(1) - to_upper
    cdef vec after = splat(at.share)
    cdef vec before = splat(1) - after
    cdef real* pixels = row_of(&job.image, row)
    cdef const real* weights = job.weights
    cdef real* lower
    cdef real* upper
    cdef Tent tent
    cdef vec value
    cdef Py_ssize_t layer, c
    for layer in range(job.layers if layered else 1):
        tent = tent_of(job, view, row, layer, columns) if layered else Tent(columns, 1, 0, 1, 0)
        lower = lines_of(job, slot, layer) + lower_line
        upper = lines_of(job, slot, layer) + upper_line
        c = tent.columns.first
        while c < tent.columns.stop:
            if transpose:
                value = to_lower * load(lower + c) + to_upper * load(upper + c)
            else:
                value = load(pixels + c)
            if weighted:
                value = value * blend(weights + c, before, after)
            if layered:
                value = value * tent_at(&tent, c)
            if transpose:
                store(pixels + c, load(pixels + c) + value)
            else:
                store(lower + c, load(lower + c) + to_lower * value)
                store(upper + c, load(upper + c) + to_upper * value)
            c += LANES


cdef inline void sweep(Projection* job, Py_ssize_t count, bint transpose) noexcept nogil:
    # Constant flags let the compiler build a loop without branches for the common cases.
    cdef Py_ssize_t step, slot, row
    for step in range(job.image.rows):
        for slot in range(count):
            row = row_from_camera(&job.views[slot], step, &job.image)
            if job.layers > 1:
                exchange_row(job, slot, row, transpose, job.weighting != PLAIN, True)
            elif job.weighting == PLAIN:
                exchange_row(job, slot, row, transpose, False, False)
            else:
                exchange_row(job, slot, row, transpose, True, False)


cdef void start_slice(
    Projection* job, const real[:, :, :] attenuation, const double[:] scales, Py_ssize_t index
) noexcept nogil:
    job.scale = scales[index]
    if job.weighting == ATTENUATED:
        pack(attenuation, index, &job.attenuation)
        find_peak(&job.attenuation)


cdef void lines_to_bins(
    Projection* job, Py_ssize_t slot, double center, real[:, :, :, :] out,
    Py_ssize_t view, Py_ssize_t index,
) noexcept nogil:
    cdef Py_ssize_t bins = out.shape[3], half, layer, i
    cdef Span[2] reaching
    cdef const real* lines
    cdef real* pair
    for half in range(2):
        reaching[half] = overlap_bins(job, &job.views[slot], half, center, bins)
    for layer in range(job.layers):
        lines = lines_of(job, slot, layer)
        clear(job.bins, bins + 2)
        for half in range(2):
            for i in range(reaching[half].first, reaching[half].stop):
                if lines[i] != 0:
                    pair = job.bins + job.line_bin[i]
                    pair[0] += lines[i] * job.line_share[i]
                    pair[1] += lines[i] * (1 - job.line_share[i])
        for i in range(bins):
            out[view, layer, index, i] = job.bins[i + 1]


cdef void bins_to_lines(
    Projection* job, Py_ssize_t slot, double center, const real[:, :, :, :] data,
    Py_ssize_t view, Py_ssize_t index,
) noexcept nogil:
    cdef Py_ssize_t bins = data.shape[3], half, layer, i
    cdef Span[2] reaching
    cdef real* lines
    cdef const real* pair
    for half in range(2):
        reaching[half] = overlap_bins(job, &job.views[slot], half, center, bins)
    for layer in range(job.layers):
        lines = lines_of(job, slot, layer)
        for i in range(bins):
            job.bins[i + 1] = data[view, layer, index, i]
        for half in range(2):
            for i in range(reaching[half].first, reaching[half].stop):
                pair = job.bins + job.line_bin[i]
                lines[i] = pair[0] * job.line_share[i] + pair[1] * (1 - job.line_share[i])


def project(
    const real[:, :, :] activity, const real[:, :, :] attenuation, const double[:] scales,
    bint exponential, const double[:, ::1] table, const Py_ssize_t[:] views,
    const double[:] centers, const double[::1] knots, real[:, :, :, :] out,
):
    """Write out[views], as (views, layers, slices, bins)."""
    cdef Scratch scratch = Scratch()
    cdef Projection job = new_projection(
        scratch, activity.shape[1], activity.shape[2], out.shape[3], table, knots,
        EXPONENTIAL if exponential else PLAIN if attenuation is None else ATTENUATED,
    )
    cdef Py_ssize_t index, turn, first, count, slot
    with nogil:
        for index in range(activity.shape[0]):
            pack(activity, index, &job.image)
            start_slice(&job, attenuation, scales, index)
            for turn in range(parts_in(views.shape[0], BATCH)):
                first = turn * BATCH
                count = min(<Py_ssize_t>BATCH, views.shape[0] - first)
                for slot in range(count):
                    start_view(&job, slot, table, first + slot)
                sweep(&job, count, False)
                for slot in range(count):
                    lines_to_bins(&job, slot, centers[index], out, views[first + slot], index)


def backproject(
    const real[:, :, :, :] data, const real[:, :, :] attenuation, const double[:] scales,
    const double[:, ::1] table, const Py_ssize_t[:] views,
    const double[:] centers, const double[::1] knots, real[:, :, :] out,
):
    """Add the transpose of `project`, applied to data[views], to `out`."""
    cdef Scratch scratch = Scratch()
    cdef Projection job = new_projection(
        scratch, out.shape[1], out.shape[2], data.shape[3], table, knots,
        PLAIN if attenuation is None else ATTENUATED,
    )
    cdef Py_ssize_t index, turn, first, count, slot, row
    with nogil:
        for row in range(out.shape[1]):
            job.image.occupied[row] = whole_vectors(0, out.shape[2])
        for index in range(out.shape[0]):
            start_slice(&job, attenuation, scales, index)
            for turn in range(parts_in(views.shape[0], BATCH)):
                first = turn * BATCH
                count = min(<Py_ssize_t>BATCH, views.shape[0] - first)
                for slot in range(count):
                    start_view(&job, slot, table, first + slot)
                    bins_to_lines(&job, slot, centers[index], data, views[first + slot], index)
                sweep(&job, count, True)
            drain(&job.image, out, index)
