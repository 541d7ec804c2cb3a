# The weighted projection and its transpose, which share every weight.
#
# Each pixel's photons go to the two nearest of the detector's lines, so counts are kept exactly
# and no weight is negative.

from libc.math cimport exp

cdef enum Weighting:
    PLAIN
    ATTENUATED
    EXPONENTIAL  # the walk's scale is then the rate


cdef struct Projection:
    Plane image
    Walk walk
    Weighting weighting
    double[BATCH] growths, growth_steps  # of the exponential weight, at this row and to the next
    Detector detector
    Overlap* overlaps
    real* lines  # [view][phase][ray]
    Py_ssize_t lines_per_view


cdef struct Between:
    # Column c lies between lower[c] and upper[c].
    real* lower
    real* upper
    vec to_upper


cdef Projection new_projection(
    Scratch scratch, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t bins,
    const double[:, ::1] table, Weighting weighting,
) except *:
    cdef Projection job
    job.image = new_plane(scratch, rows, columns)
    job.walk = new_walk(scratch, &job.image, table, weighting == ATTENUATED)
    job.weighting = weighting
    job.detector = new_detector(scratch, bins, 1)
    job.overlaps = new_overlaps(scratch, overlaps_in(bins, job.walk.capacity))
    job.lines_per_view = PHASES * job.walk.capacity
    job.lines = scratch.reals(BATCH * job.lines_per_view)
    return job


cdef void start_slice(
    Projection* job, const real[:, :, :] attenuation, const double[:] scales, Py_ssize_t index
) noexcept nogil:
    job.walk.scale = scales[index]
    if job.weighting == ATTENUATED:
        pack(attenuation, index, &job.walk.attenuation)
        find_peak(&job.walk.attenuation)


cdef Py_ssize_t start_batch(
    Projection* job, const double[:, ::1] table, Py_ssize_t first
) noexcept nogil:
    cdef Py_ssize_t count = batch_from(table, first), slot, row
    cdef Walk* walk = &job.walk
    cdef const View* view
    cdef double rate
    start_walk(walk, table, first, count, &job.image)
    if job.weighting == EXPONENTIAL:
        for slot in range(count):
            view = &walk.views[slot]
            grow_along_row(view, walk.scale, walk.transmission + slot * walk.capacity)
            rate = rate_per_row(view, walk.scale)
            row = row_from_camera(view, 0, job.image.rows)
            job.growths[slot] = exp((row - view.axis_row) * rate)
            job.growth_steps[slot] = exp(rate if view.t_row < 0 else -rate)
    return count


cdef inline void weigh_exponentially(Projection* job, int count, Span columns) noexcept nogil:
    cdef Walk* walk = &job.walk
    cdef Py_ssize_t slot, c
    cdef const real* on_axis
    cdef vec growth
    for slot in range(count):
        growth = splat(job.growths[slot])
        job.growths[slot] *= job.growth_steps[slot]
        on_axis = walk.transmission + slot * walk.capacity + walk.crossings[slot].ray
        c = columns.first
        while c <= columns.stop:
            store(walk.weights + slot * walk.capacity + c, growth * load(on_axis + c))
            c += LANES


cdef inline Py_ssize_t phase_of(Crossing at) noexcept nogil:
    """Of the line before each pixel."""
    return min(<Py_ssize_t>(at.share * PHASES), PHASES - 1)


cdef inline Between lines_around(real* lines, Crossing at, Py_ssize_t capacity) noexcept nogil:
    cdef Py_ssize_t phase = phase_of(at)
    lines += at.ray
    return Between(
        lines + phase * capacity,
        lines + ((phase + 1) * capacity if phase + 1 < PHASES else 1),
        splat(at.share * PHASES - phase),
    )


cdef inline vec gather(const Between* lines, Py_ssize_t c) noexcept nogil:
    cdef vec lower = load_once(lines.lower + c)
    return lower + lines.to_upper * (load(lines.upper + c) - lower)


cdef inline void scatter(const Between* lines, Py_ssize_t c, vec value) noexcept nogil:
    store(lines.lower + c, load(lines.lower + c) + (value - lines.to_upper * value))
    store(lines.upper + c, load(lines.upper + c) + lines.to_upper * value)


cdef inline void exchange_row(
    Projection* job, int count, Py_ssize_t row, bint transpose, bint weighted
) noexcept nogil:
    """Add a row to the lines of the views, or the lines to the row."""
    cdef Span columns = job.image.occupied[row]
    cdef real* pixels = row_of(&job.image, row)
    cdef const real* weights = job.walk.weights
    cdef Py_ssize_t c = columns.first, capacity = job.walk.capacity
    cdef Between[BATCH] lines
    cdef vec[BATCH] after
    cdef vec value, weight = splat(1)
    cdef int slot
    for slot in range(count):
        lines[slot] = lines_around(
            job.lines + slot * job.lines_per_view, job.walk.crossings[slot], capacity
        )
        after[slot] = splat(job.walk.crossings[slot].share)
    while c < columns.stop:
        value = load(pixels + c)
        for slot in range(count):
            if weighted:
                weight = between(weights + slot * capacity + c, after[slot])
            if transpose:
                value = value + weight * gather(&lines[slot], c)
            else:
                scatter(&lines[slot], c, weight * value)
        if transpose:
            store(pixels + c, value)
        c += LANES


cdef inline void sweep_together(Projection* job, int count, bint transpose) noexcept nogil:
    cdef Walk* walk = &job.walk
    cdef Py_ssize_t step, row
    for step in range(job.image.rows):
        row = row_from_camera(&walk.views[0], step, job.image.rows)
        cross_row(walk, count, row)
        if job.weighting == ATTENUATED:
            transmit(walk, count, row, job.image.occupied[row])
        if job.weighting == EXPONENTIAL:
            weigh_exponentially(job, count, job.image.occupied[row])
        if job.image.occupied[row].stop <= job.image.occupied[row].first:
            continue
        if job.weighting == PLAIN:
            exchange_row(job, count, row, transpose, False)
        else:
            exchange_row(job, count, row, transpose, True)


cdef inline void sweep(Projection* job, Py_ssize_t count, bint transpose) noexcept nogil:
    # A constant count lets the compiler unroll the loops over views.
    if count == BATCH:
        sweep_together(job, BATCH, transpose)
    elif count == 2:
        sweep_together(job, 2, transpose)
    else:
        sweep_together(job, 1, transpose)


cdef void read_out(Projection* job, Py_ssize_t slot, double center, real* bins) noexcept nogil:
    cdef const View* view = &job.walk.views[slot]
    overlaps_of_bins(view, center, job.detector.bins, job.overlaps)
    lines_to_bins(
        job.lines + slot * job.lines_per_view, job.walk.capacity, view.rays, job.overlaps,
        &job.detector,
    )
    memcpy(bins, job.detector.values, job.detector.bins * sizeof(real))


def project(
    const real[:, :, :] activity, const real[:, :, :] attenuation, const double[:] scales,
    bint exponential, const double[:, ::1] table, const Py_ssize_t[:] views,
    const double[:] centers, const Py_ssize_t[:] opposites, real[:, :, :] out,
):
    """Write out[views], as (views, slices, bins); its bins must be contiguous.

    Without weights, the same lines also give out[opposites], except where that is -1.
    """
    cdef Scratch scratch = Scratch()
    cdef Projection job = new_projection(
        scratch, activity.shape[1], activity.shape[2], out.shape[2], table,
        EXPONENTIAL if exponential else PLAIN if attenuation is None else ATTENUATED,
    )
    cdef Py_ssize_t index, first, count, slot
    with nogil:
        for index in range(activity.shape[0]):
            pack(activity, index, &job.image)
            start_slice(&job, attenuation, scales, index)
            first = 0
            while first < views.shape[0]:
                count = start_batch(&job, table, first)
                clear(job.lines, count * job.lines_per_view)
                sweep(&job, count, False)
                for slot in range(count):
                    read_out(&job, slot, centers[index], &out[views[first + slot], index, 0])
                    if opposites is not None and opposites[first + slot] >= 0:
                        turn_around(&job.walk.views[slot])
                        read_out(
                            &job, slot, centers[index], &out[opposites[first + slot], index, 0]
                        )
                first += count


def backproject(
    const real[:, :, :] data, const real[:, :, :] attenuation, const double[:] scales,
    const double[:, ::1] table, const Py_ssize_t[:] views,
    const double[:] centers, real[:, :, :] out,
):
    """Add the transpose of `project`, applied to data[views], to `out`."""
    cdef Scratch scratch = Scratch()
    cdef Projection job = new_projection(
        scratch, out.shape[1], out.shape[2], data.shape[2], table,
        PLAIN if attenuation is None else ATTENUATED,
    )
    cdef Py_ssize_t index, first, count, slot, row
    cdef const View* view
    with nogil:
        for row in range(out.shape[1]):
            job.image.occupied[row] = Span(0, out.shape[2])
        for index in range(out.shape[0]):
            start_slice(&job, attenuation, scales, index)
            first = 0
            while first < views.shape[0]:
                count = start_batch(&job, table, first)
                for slot in range(count):
                    read_view(
                        &job.detector, 0, &data[views[first + slot], index, 0], data.strides[2]
                    )
                    view = &job.walk.views[slot]
                    overlaps_of_lines(view, centers[index], &job.detector, job.overlaps)
                    bins_to_lines(
                        &job.detector, view.rays, job.overlaps,
                        job.lines + slot * job.lines_per_view, job.walk.capacity,
                    )
                sweep(&job, count, True)
                first += count
            drain(&job.image, out, index)
