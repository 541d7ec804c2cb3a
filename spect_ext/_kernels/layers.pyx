# The projection kept apart in layers of distance from the collimator, and its transpose.
#
# A row is shared between the two stations around it. That takes scalar weights and two sets of
# lines, however many layers there are. The rays and their weights are those of projection.pyx.

cdef enum:
    STRIP_BYTES = 2048  # of a row; the rays of such a strip keep their lines in the first cache
    RAYS_AT_ONCE = 4  # which hides the latency of their polynomials


cdef enum Thickness:
    CLEAR, THIN, THICK  # no map; one that the polynomial serves; any other


cdef struct Passing:
    # A view in one row.
    vec weight  # of the ray before the present strip
    real[4] shares  # of the lower and the upper line, each for both stations
    real share  # as in Crossing
    Py_ssize_t row, ray, phase


cdef struct LayeredProjection:
    Stack image, attenuation
    double scale  # from the map to its depth per pixel
    Thickness thickness
    Stations stations
    real* transmission  # [ray][lane]
    Passing* passings  # in the order of the sweep


cdef struct Rays:
    # Where the next ray of a strip is, and what the one before it left.
    const real* mu
    real* pixels  # those before the ray
    real* transmission
    real* lines
    vec last_mu, last_weight


cdef LayeredProjection new_layered_projection(
    Scratch scratch, const Py_ssize_t* shape, Py_ssize_t bins, const double[:, ::1] table,
    double center, const double[::1] knots, bint attenuated, bint transpose,
) except *:
    cdef Py_ssize_t rows = shape[1], columns = shape[2], rays = ray_capacity(table, rows, columns)
    cdef bint spare_lanes = shape[0] < LANES
    return LayeredProjection(
        new_stack(scratch, rows, columns, spare_lanes or transpose),
        new_stack(scratch, rows * attenuated, columns, spare_lanes), 0, CLEAR,
        new_stations(scratch, knots, bins, center, rays), scratch.reals(rays * LANES),
        <Passing*>scratch.raw(rows * sizeof(Passing)),
    )


cdef void take_map(
    LayeredProjection* job, const real[:, :, :] attenuation, double scale
) noexcept nogil:
    if attenuation is not None:
        stack_up(attenuation, &job.attenuation)
        job.scale = scale
        job.thickness = THIN if is_thin(scale * peak_of(&job.attenuation)) else THICK


cdef inline void exchange_rays(
    Rays* rays, int count, const Passing* at, vec length, Thickness thickness, bint transpose
) noexcept nogil:
    """Take `count` rays through the row, and join the pixel before each to its four lines."""
    cdef vec[RAYS_AT_ONCE] depths, escapes
    cdef vec share = splat(at.share), mu, weight, value
    cdef real* lines
    cdef int i, k
    if thickness != CLEAR:
        for i in range(count):
            mu = load(rays.mu + i * LANES)
            depths[i], rays.last_mu = length * (mu + share * (rays.last_mu - mu)), mu
        thin_escapes(depths, count, escapes)
    for i in range(count):
        value, lines = splat(1), rays.lines + i * PHASES * LINE
        if thickness != CLEAR:
            weight = pass_pixel(
                rays.transmission + i * LANES, depths[i], escapes[i], thickness == THIN
            )
            value, rays.last_weight = rays.last_weight + share * (weight - rays.last_weight), weight
        if transpose:
            weight = splat(at.shares[0]) * load(lines)
            for k in range(1, 4):
                weight = weight + splat(at.shares[k]) * load(lines + k * LANES)
            add_vector(rays.pixels + i * LANES, value * weight)
        else:
            value = value * load(rays.pixels + i * LANES)
            for k in range(4):
                add_vector(lines + k * LANES, splat(at.shares[k]) * value)
    rays.mu, rays.pixels = rays.mu + count * LANES, rays.pixels + count * LANES
    rays.transmission += count * LANES
    rays.lines += count * PHASES * LINE


cdef inline void exchange_strips(
    LayeredProjection* job, Span steps, vec length, Thickness thickness, bint transpose
) noexcept nogil:
    """Of the rows between two stations."""
    cdef Py_ssize_t width = STRIP_BYTES // sizeof(vec), columns = job.image.columns
    cdef Py_ssize_t one = job.passings[steps.first].ray, other = job.passings[steps.stop - 1].ray
    cdef Py_ssize_t first = max(job.stations.rays.first, min(one, other)), step, c, count
    cdef Py_ssize_t stop = min(job.stations.rays.stop, max(one, other) + columns + 1), onward
    cdef Passing at
    cdef Rays rays
    if first >= stop:
        return
    width = parts_in(stop - first, max((stop - first + width // 2) // width, 1))
    width = parts_in(width, RAYS_AT_ONCE) * RAYS_AT_ONCE
    while first < stop:
        for step in range(steps.first, steps.stop):
            at = job.passings[step]
            c = max(first - at.ray, 0)
            count = min(min(first + width, stop) - at.ray, columns + 1) - c
            if count <= 0:
                continue
            rays.pixels = stack_row(&job.image, at.row) + (c - 1) * LANES
            rays.mu = rays.pixels
            if thickness != CLEAR:
                rays.mu = stack_row(&job.attenuation, at.row) + c * LANES
                rays.last_mu, rays.last_weight = load(rays.mu - LANES), at.weight
            rays.transmission = job.transmission + (at.ray + c) * LANES
            rays.lines = job.stations.lines + ((at.ray + c - 1) * PHASES + at.phase) * LINE
            onward = (job.passings[min(step + 1, job.image.rows - 1)].row - at.row)
            onward *= job.image.stride
            while count >= RAYS_AT_ONCE:
                prefetch(rays.pixels + onward, RAYS_AT_ONCE * LANES)
                prefetch(rays.mu + onward, RAYS_AT_ONCE * LANES)
                exchange_rays(&rays, RAYS_AT_ONCE, &at, length, thickness, transpose)
                count -= RAYS_AT_ONCE
            while count > 0:
                exchange_rays(&rays, 1, &at, length, thickness, transpose)
                count -= 1
            if thickness != CLEAR:
                job.passings[step].weight = rays.last_weight
        first += width


cdef inline double distance_of(const View* view, double row, double s) noexcept nogil:
    """From the collimator, of the point in a row that lies on the ray at s."""
    cdef double down = row - view.axis_row, across = (s - down * view.s_row) / view.s_column
    return view.radius - down * view.t_row - across * view.t_column


cdef double leading_distance(const View* view, const Stack* image) noexcept nogil:
    """In the row that is nearest the camera.

    Stations must suit the sharpest blur in a row, so the leading ray is nearer than the middle.
    """
    cdef double s = (0.5 * (image.columns - 1) - view.axis_column) * view.s_column
    s += (0.5 * (image.rows - 1) - view.axis_row) * view.s_row
    s = distance_of(view, row_from_camera(view, 0, image.rows), s)
    return s - 0.25 * image.columns * fabs(view.t_column)


cdef inline Passing passing_of(
    const View* view, Py_ssize_t row, real to_second_station
) noexcept nogil:
    cdef Crossing at = crossing(view, row)
    cdef Passing passing
    passing.row, passing.ray, passing.share, passing.weight = row, at.ray, at.share, splat(0)
    passing.phase = phase_of(at)
    cdef real to_upper = at.share * PHASES - passing.phase
    cdef int k
    for k in range(4):
        passing.shares[k] = (to_upper if k // 2 else 1 - to_upper) * (
            to_second_station if k % 2 else 1 - to_second_station
        )
    return passing


cdef inline void sweep_layers(
    LayeredProjection* job, const View* view, bint transpose
) noexcept nogil:
    """Stations are placed by the leading ray's distance, and take the two slots in turn."""
    cdef Stations* stations = &job.stations
    cdef Py_ssize_t rows = job.image.rows
    cdef double first = leading_distance(view, &job.image), last = first + (rows - 1) * view.step
    # Bin i of a station is at its distance + offset + i * rate.
    cdef double offset = distance_of(view, row_from_camera(view, 0, rows), 0.5 - stations.center)
    cdef double rate = -view.t_column / view.s_column, nearer = first, further, distance, share
    cdef vec length = splat(view.step * job.scale)
    cdef Span steps = Span(0, 0)
    cdef int slot = 0
    offset -= first
    face_view(stations, view)
    fill(
        job.transmission + stations.rays.first * LANES,
        (stations.rays.stop - stations.rays.first) * LANES, 1,
    )
    if transpose:
        fill_station(stations, slot, nearer + offset, rate)
    while steps.stop < rows:
        further, steps.first = station_after(stations, nearer, last), steps.stop
        while steps.stop < rows:
            distance = min(first + steps.stop * view.step, last)
            if distance > further:
                break
            share = (distance - nearer) / (further - nearer)
            job.passings[steps.stop] = passing_of(
                view, row_from_camera(view, steps.stop, rows), <real>(1 - share if slot else share)
            )
            steps.stop += 1
        if transpose:
            fill_station(stations, 1 - slot, further + offset, rate)
        if steps.first < steps.stop:
            # Each thickness is spelled out, so that it is compiled without branches.
            if job.thickness == THIN:
                exchange_strips(job, steps, length, THIN, transpose)
            elif job.thickness == THICK:
                exchange_strips(job, steps, length, THICK, transpose)
            else:
                exchange_strips(job, steps, length, CLEAR, transpose)
        if not transpose:
            empty_station(stations, slot, nearer + offset, rate)
        nearer, slot = further, 1 - slot
    if not transpose:
        empty_station(stations, slot, nearer + offset, rate)


cdef Stack inner_layers(const Stations* stations) noexcept nogil:
    cdef const Stack* layers = &stations.layers
    return Stack(stack_row(layers, 1), layers.rows - 2, layers.columns, layers.stride)


def project_layers(
    const real[:, :, :] activity, const real[:, :, :] attenuation, double scale,
    const double[:, ::1] table, const Py_ssize_t[:] views,
    double center, const double[::1] knots, real[:, :, :, :] out,
):
    """Write out[views], as (views, slices, layers, bins), for up to `lanes()` slices.

    Its bins must be contiguous. `knots` are the distances of the layers, between two sentinels.
    """
    cdef Scratch scratch = Scratch()
    cdef LayeredProjection job = new_layered_projection(
        scratch, activity.shape, out.shape[3], table, center, knots, attenuation is not None, False
    )
    cdef Stack layers = inner_layers(&job.stations)
    cdef Py_ssize_t i
    cdef View view
    with nogil:
        stack_up(activity, &job.image)
        take_map(&job, attenuation, scale)
        for i in range(views.shape[0]):
            view = view_from(table, i, job.image.rows, job.image.columns)
            sweep_layers(&job, &view, False)
            unstack(&layers, out[views[i]], False)
            clear(layers.values, layers.rows * layers.stride)


def backproject_layers(
    const real[:, :, :, :] data, const real[:, :, :] attenuation, double scale,
    const double[:, ::1] table, const Py_ssize_t[:] views,
    double center, const double[::1] knots, real[:, :, :] out,
):
    """Add the transpose of `project_layers`, applied to data[views], to `out`."""
    cdef Scratch scratch = Scratch()
    cdef LayeredProjection job = new_layered_projection(
        scratch, out.shape, data.shape[3], table, center, knots, attenuation is not None, True
    )
    cdef Stack layers = inner_layers(&job.stations)
    cdef Py_ssize_t i
    cdef View view
    with nogil:
        take_map(&job, attenuation, scale)
        for i in range(views.shape[0]):
            view = view_from(table, i, job.image.rows, job.image.columns)
            stack_up(data[views[i]], &layers)
            sweep_layers(&job, &view, True)
        unstack(&job.image, out, True)
