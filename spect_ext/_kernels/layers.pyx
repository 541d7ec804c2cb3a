# The projection kept apart in layers of distance from the collimator, and its transpose.
#
# A row is shared between the two stations around it, which are places along the sweep. That takes
# scalar weights and two sets of lines, however many layers there are. Once the sweep has passed a
# station, each of its bins has a known distance and is shared between the two layers around that.

cdef struct Layers:
    Py_ssize_t count
    const double* knots  # their distances, between two sentinels
    double* per_gap  # 1 over the distance from each knot to the next
    double* strides  # the furthest that stations are apart, from each knot on


cdef struct Station:
    double distance  # where the view's leading ray passes it
    real* lines  # [phase][ray]
    bint used


cdef struct Passage:
    # A view on its way from one station to the next.
    const View* view
    double first, last  # the leading ray's distance in the first and the last row
    double before  # and at the station before the nearer one
    Station nearer, further
    Detector layers
    Overlap* overlaps


cdef struct LayeredProjection:
    Projection plain  # its detector holds one station
    Layers layers
    Passage[BATCH] passages
    double center


cdef void start_job(
    LayeredProjection* job, Scratch scratch, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t bins,
    const double[:, ::1] table, const double[::1] knots, bint attenuated,
) except *:
    cdef Py_ssize_t count = knots.shape[0] - 2, i
    cdef double narrowest = knots[count] - knots[count - 1]
    job.plain = new_projection(
        scratch, rows, columns, bins, table, ATTENUATED if attenuated else PLAIN
    )
    cdef double* tables = <double*>scratch.raw(2 * (count + 1) * sizeof(double))
    job.layers = Layers(count, &knots[0], tables, tables + count + 1)
    for i in range(count, -1, -1):
        if 0 < i < count:
            narrowest = min(narrowest, knots[i + 1] - knots[i])
        job.layers.per_gap[i] = 1 / (knots[i + 1] - knots[i])
        job.layers.strides[i] = max(narrowest * (2 if i else 1), 4.0)
    for i in range(BATCH):
        job.passages[i].view = &job.plain.walk.views[i]
        job.passages[i].layers = new_detector(scratch, bins, count)
        job.passages[i].overlaps = new_overlaps(scratch, bins, job.plain.walk.capacity)
        job.passages[i].nearer.lines = job.plain.lines + i * job.plain.lines_per_view
        job.passages[i].further.lines = scratch.reals(job.plain.lines_per_view)


cdef inline double distance_of(const View* view, double row, double s) noexcept nogil:
    """From the collimator, of the point in a row that lies on the ray at s."""
    cdef double down = row - view.axis_row, across = (s - down * view.s_row) / view.s_column
    return view.radius - down * view.t_row - across * view.t_column


cdef inline double row_at(const Passage* passage, double distance) noexcept nogil:
    cdef double steps = (distance - passage.first) / passage.view.step
    if passage.view.t_row < 0:
        return steps
    return (passage.last - passage.first) / passage.view.step - steps


cdef double station_after(
    const Layers* layers, const Passage* passage, double distance
) noexcept nogil:
    """Every layer is a station of the leading ray, so a view along the columns loses nothing."""
    cdef Py_ssize_t i = 0
    while layers.knots[i + 1] <= distance:
        i += 1
    return min(layers.knots[i + 1], distance + layers.strides[i], max(passage.last, distance + 1))


cdef void exchange_bins(
    const Layers* layers, double start, double rate, real* station, Detector* detector,
    bint transpose,
) noexcept nogil:
    """Bin i is at start + i * rate. Each layer's share of it is a tent in that distance."""
    cdef const double* knots = layers.knots
    cdef double end = start + (detector.bins - 1) * rate, near, far
    cdef double nearest = min(start, end), furthest = max(start, end)
    cdef double per_distance = 1 / rate if fabs(rate) > 1e-6 else 0
    cdef vec onward = splat(LANES * rate), spread = lane_numbers() * splat(rate)
    cdef Py_ssize_t layer, i, stop
    cdef vec beyond, rise, fall, share
    cdef real* values
    for layer in range(layers.count):
        if knots[layer] >= furthest:
            break
        if knots[layer + 2] <= nearest:
            continue
        i, stop, values = 0, detector.bins, detector.values + layer * detector.stride
        if per_distance != 0:
            near = (knots[layer] - start) * per_distance
            far = (knots[layer + 2] - start) * per_distance
            i = <Py_ssize_t>max(min(near, far), 0.0) // LANES * LANES
            stop = <Py_ssize_t>min(max(near, far) + 1, <double>stop)
        rise, fall = splat(layers.per_gap[layer]), splat(-layers.per_gap[layer + 1])
        beyond = splat(start - knots[layer + 1] + i * rate) + spread
        while i < stop:
            share = larger(splat(1) + smaller(beyond * rise, beyond * fall), splat(0))
            if transpose:
                add_vector(station + i, share * load(values + i))
            else:
                add_vector(values + i, share * load(station + i))
            i, beyond = i + LANES, beyond + onward


cdef void exchange_station(
    LayeredProjection* job, Passage* passage, Station* station, double before, double after,
    bint transpose,
) noexcept nogil:
    """Move its lines to the layers, or write them from those. It serves the rows between the
    stations `before` and `after`."""
    cdef Detector* bins = &job.plain.detector
    cdef Py_ssize_t capacity = job.plain.walk.capacity, columns = job.plain.image.columns, phase
    cdef const View* view = passage.view
    cdef double row = row_at(passage, station.distance)
    cdef double start = distance_of(view, row, 0.5 - job.center)
    cdef double rate = -view.t_column / view.s_column
    cdef double one = view.origin + (row_at(passage, before) - view.axis_row) * view.slope
    cdef double other = view.origin + (row_at(passage, after) - view.axis_row) * view.slope
    cdef Span rays = Span(
        max(view.rays.first, round_down(min(one, other)) - 1),
        min(view.rays.stop, round_down(max(one, other)) + columns + 3),
    )
    if transpose:
        clear(bins.values, bins.stride)
        exchange_bins(&job.layers, start, rate, bins.values, &passage.layers, True)
        bins_to_lines(bins, rays, passage.overlaps, station.lines, capacity)
    else:
        lines_to_bins(station.lines, capacity, rays, passage.overlaps, bins)
        exchange_bins(&job.layers, start, rate, bins.values, &passage.layers, False)
        for phase in range(PHASES):
            clear(station.lines + phase * capacity + rays.first, rays.stop - rays.first)
    station.used = False


cdef void next_station(LayeredProjection* job, Passage* passage, bint transpose) noexcept nogil:
    cdef Station done = passage.nearer
    if done.used and not transpose:
        exchange_station(job, passage, &done, passage.before, passage.further.distance, False)
    passage.before, passage.nearer, passage.further = done.distance, passage.further, done
    passage.further.distance = station_after(&job.layers, passage, passage.nearer.distance)
    if transpose:
        exchange_station(
            job, passage, &passage.further, passage.nearer.distance,
            station_after(&job.layers, passage, passage.further.distance), True,
        )


cdef void start_passage(LayeredProjection* job, Passage* passage, bint transpose) noexcept nogil:
    cdef const View* view = passage.view
    cdef const Plane* image = &job.plain.image
    # Stations must suit the sharpest blur in a row, so the leading ray is nearer than the middle.
    cdef double row = row_from_camera(view, 0, image), middle = 0.5 * (image.rows - 1)
    cdef double s = (0.5 * (image.columns - 1) - view.axis_column) * view.s_column
    s += (middle - view.axis_row) * view.s_row
    passage.first = distance_of(view, row, s) - 0.25 * image.columns * fabs(view.t_column)
    passage.last = passage.first + (image.rows - 1) * view.step
    passage.before = passage.nearer.distance = passage.further.distance = passage.first
    passage.nearer.used = passage.further.used = False
    if transpose:
        overlaps_of_lines(view, job.center, &passage.layers, passage.overlaps)
        exchange_station(
            job, passage, &passage.further, passage.first,
            station_after(&job.layers, passage, passage.first), True,
        )
    else:
        overlaps_of_bins(view, job.center, passage.layers.bins, passage.overlaps)
    next_station(job, passage, transpose)


cdef inline void exchange_stations(
    Projection* job, int slot, const Passage* passage, Py_ssize_t row, double distance,
    bint transpose, bint weighted,
) noexcept nogil:
    """Add a row to the lines of both stations, or the lines to the row."""
    cdef Crossing at = job.walk.crossings[slot]
    cdef Between near = lines_around(passage.nearer.lines, at, job.walk.capacity)
    cdef Between far = lines_around(passage.further.lines, at, job.walk.capacity)
    cdef Span columns = job.image.occupied[row]
    cdef real* pixels = row_of(&job.image, row)
    cdef const real* weights = job.walk.weights + slot * job.walk.capacity
    cdef vec to_far = splat(
        (distance - passage.nearer.distance) / (passage.further.distance - passage.nearer.distance)
    )
    cdef vec far_upper = to_far * near.to_upper, far_lower = to_far - far_upper
    cdef vec near_upper = (splat(1) - to_far) * near.to_upper
    cdef vec near_lower = (splat(1) - to_far) - near_upper, after = splat(at.share), value
    # Vectors are aligned with whatever is stored to.
    cdef Py_ssize_t c = columns.first - (0 if transpose else (columns.first + at.ray) % LANES)
    while c < columns.stop:
        if transpose:
            value = near_lower * load(near.lower + c) + near_upper * load(near.upper + c)
            value = value + far_lower * load(far.lower + c) + far_upper * load(far.upper + c)
        else:
            value = load(pixels + c)
        if weighted:
            value = value * between(weights + c, after)
        if transpose:
            add_vector(pixels + c, value)
        else:
            add_vector(near.lower + c, near_lower * value)
            add_vector(near.upper + c, near_upper * value)
            add_vector(far.lower + c, far_lower * value)
            add_vector(far.upper + c, far_upper * value)
        c += LANES


cdef inline void sweep_layers(
    LayeredProjection* job, Py_ssize_t count, bint transpose
) noexcept nogil:
    cdef Projection* plain = &job.plain
    cdef Passage* passage
    cdef Py_ssize_t step, row
    cdef double distance
    cdef int slot
    for slot in range(count):
        start_passage(job, &job.passages[slot], transpose)
    for step in range(plain.image.rows):
        row = row_from_camera(&plain.walk.views[0], step, &plain.image)
        cross_row(&plain.walk, count, row)
        if plain.weighting == ATTENUATED:
            transmit_batch(&plain.walk, count, row, plain.image.occupied[row])
        if plain.image.occupied[row].stop <= plain.image.occupied[row].first:
            continue
        for slot in range(count):
            passage = &job.passages[slot]
            distance = min(passage.first + step * passage.view.step, passage.last)
            while distance > passage.further.distance:
                next_station(job, passage, transpose)
            passage.nearer.used = passage.further.used = True
            if plain.weighting == ATTENUATED:
                exchange_stations(plain, slot, passage, row, distance, transpose, True)
            else:
                exchange_stations(plain, slot, passage, row, distance, transpose, False)
    for slot in range(0 if transpose else count):
        next_station(job, &job.passages[slot], False)
        next_station(job, &job.passages[slot], False)


def project_layers(
    const real[:, :, :] activity, const real[:, :, :] attenuation, const double[:] scales,
    const double[:, ::1] table, const Py_ssize_t[:] views,
    const double[:] centers, const double[::1] knots, real[:, :, :, :] out,
):
    """Write out[views], as (views, layers, slices, bins); its bins must be contiguous.

    `knots` are the distances of two or more layers, between two sentinels.
    """
    cdef Scratch scratch = Scratch()
    cdef LayeredProjection job
    start_job(
        &job, scratch, activity.shape[1], activity.shape[2], out.shape[3], table, knots,
        attenuation is not None,
    )
    cdef Py_ssize_t index, first, count, slot, layer
    cdef Detector* layers
    with nogil:
        for index in range(activity.shape[0]):
            pack(activity, index, &job.plain.image)
            start_slice(&job.plain, attenuation, scales, index)
            first, job.center = 0, centers[index]
            while first < views.shape[0]:
                count = batch_from(table, first)
                start_walk(&job.plain.walk, table, first, count, &job.plain.image)
                sweep_layers(&job, count, False)
                for slot in range(count):
                    layers = &job.passages[slot].layers
                    for layer in range(layers.layers):
                        memcpy(
                            &out[views[first + slot], layer, index, 0],
                            layers.values + layer * layers.stride, layers.bins * sizeof(real),
                        )
                    clear(layers.values, layers.layers * layers.stride)
                first += count


def backproject_layers(
    const real[:, :, :, :] data, const real[:, :, :] attenuation, const double[:] scales,
    const double[:, ::1] table, const Py_ssize_t[:] views,
    const double[:] centers, const double[::1] knots, real[:, :, :] out,
):
    """Add the transpose of `project_layers`, applied to data[views], to `out`."""
    cdef Scratch scratch = Scratch()
    cdef LayeredProjection job
    start_job(
        &job, scratch, out.shape[1], out.shape[2], data.shape[3], table, knots,
        attenuation is not None,
    )
    cdef Py_ssize_t index, first, count, slot, layer, row
    with nogil:
        for row in range(out.shape[1]):
            job.plain.image.occupied[row] = Span(0, out.shape[2])
        for index in range(out.shape[0]):
            start_slice(&job.plain, attenuation, scales, index)
            first, job.center = 0, centers[index]
            while first < views.shape[0]:
                count = batch_from(table, first)
                start_walk(&job.plain.walk, table, first, count, &job.plain.image)
                for slot in range(count):
                    for layer in range(job.layers.count):
                        read_view(
                            &job.passages[slot].layers, layer,
                            &data[views[first + slot], layer, index, 0], data.strides[3],
                        )
                sweep_layers(&job, count, True)
                first += count
            drain(&job.plain.image, out, index)
