# A view's rays, and their walk through the attenuation map.
#
# Rays are one pixel apart along the rows, so a whole row meets them at one fractional shift:
# interpolation is two plain vector loads with scalar weights, for one slice as for many.
# Views that run more along the rows than across them get the image transposed.

from libc.math cimport fabs, sqrt

cdef enum:
    BATCH = 4  # views that share a loop, which hides its latency and reads the image once


cdef struct View:
    # Change per column and per row of s, along the detector, and of t, toward the camera.
    double s_column, s_row, t_column, t_row
    double axis_row, axis_column
    double radius  # t of the collimator's face
    double slope  # columns per row
    double step  # length of a ray within a row
    Py_ssize_t origin  # index of the ray through column 0 at the axis' row
    Span rays  # those that can touch the image


cdef struct Crossing:
    # Column c lies between rays `ray + c` and `ray + c + 1`, `share` of the way.
    Py_ssize_t ray
    real share


cdef inline Py_ssize_t ray_origin(double axis_row, Py_ssize_t rows) noexcept nogil:
    return <Py_ssize_t>max(fabs(axis_row), fabs(rows - 1 - axis_row)) + 2 * LANES + 8


cdef Py_ssize_t ray_capacity(
    const double[:, ::1] table, Py_ssize_t rows, Py_ssize_t columns
) noexcept nogil:
    """The length of an array with a value per ray, for any view of the table."""
    return vectors_in(columns + 2 * ray_origin(table[0, 4], rows)) * LANES


cdef View view_from(
    const double[:, ::1] table, Py_ssize_t i, Py_ssize_t rows, Py_ssize_t columns
) noexcept nogil:
    cdef View view
    view.s_column, view.s_row = table[i, 0], table[i, 1]
    view.t_column, view.t_row = table[i, 2], table[i, 3]
    view.axis_row, view.axis_column, view.radius = table[i, 4], table[i, 5], table[i, 6]
    view.slope = view.s_row / view.s_column
    view.step = 1 / fabs(view.s_column)
    view.origin = ray_origin(view.axis_row, rows)
    cdef Py_ssize_t top = crossing(&view, 0).ray, bottom = crossing(&view, rows - 1).ray
    view.rays = Span(min(top, bottom) - 1, max(top, bottom) + columns + 2)
    return view


cdef inline void turn_around(View* view) noexcept nogil:
    view.s_column, view.s_row = -view.s_column, -view.s_row
    view.t_column, view.t_row = -view.t_column, -view.t_row


cdef inline double shift_of(const View* view, Py_ssize_t row) noexcept nogil:
    return (row - view.axis_row) * view.slope


cdef inline Crossing crossing(const View* view, Py_ssize_t row) noexcept nogil:
    cdef double shift = shift_of(view, row)
    return Crossing(view.origin + round_down(shift), <real>(shift - floor(shift)))


cdef inline double ray_position(const View* view, double ray) noexcept nogil:
    """s of a ray, from the axis."""
    return (ray - view.origin - view.axis_column) * view.s_column


cdef inline Py_ssize_t row_from_camera(
    const View* view, Py_ssize_t count, Py_ssize_t rows
) noexcept nogil:
    return count if view.t_row < 0 else rows - 1 - count


cdef inline vec blend(const real* pair, vec first, vec second) noexcept nogil:
    return first * load(pair) + second * load(pair + 1)


cdef inline vec between(const real* pair, vec share) noexcept nogil:
    """`blend` with weights that add up to 1, in one register less."""
    cdef vec first = load_once(pair)
    return first + share * (load(pair + 1) - first)


cdef inline Span touched_rays(Span columns) noexcept nogil:
    """Pixels touch one more ray than there are of them."""
    return Span(columns.first, columns.stop + (columns.stop > columns.first))


cdef Py_ssize_t batch_from(const double[:, ::1] table, Py_ssize_t first) noexcept nogil:
    """How many views from `first` on walk together: BATCH, 2 or 1, with cameras on one side."""
    cdef Py_ssize_t count = 1
    while (
        count < min(<Py_ssize_t>BATCH, table.shape[0] - first)
        and table[first + count, 3] * table[first, 3] > 0
    ):
        count += 1
    return count if count == BATCH else min(count, 2)


cdef void grow_along_row(const View* view, double rate, real* values) noexcept nogil:
    """Multiply each ray's value by exp(rate * t) at the axis' row."""
    cdef Py_ssize_t ray = view.rays.first
    cdef vec column
    while ray < view.rays.stop:
        column = lane_numbers() + splat(ray - view.origin - view.axis_column)
        store(values + ray, load(values + ray) * any_exp(column * splat(rate * view.t_column)))
        ray += LANES


cdef inline double rate_per_row(const View* view, double rate) noexcept nogil:
    """The change of rate * t along a ray from one row to the next."""
    return rate * (view.t_row - view.t_column * view.slope)


cdef inline void add_depths_of_rows(
    const Plane* mu, Py_ssize_t first, const View* view, real length, real* depths
) noexcept nogil:
    """Of BATCH rows, which share a pass over `depths`. The last, without weight, fills them up."""
    cdef const real* sources[BATCH]
    cdef vec[BATCH] before, after
    cdef vec value, own, onward, carried = splat(0)
    cdef Py_ssize_t row, ray
    cdef Crossing at
    cdef Span rays = Span(0, 0), body
    cdef int i
    for i in range(BATCH):
        row = min(first + i, mu.rows - 1)
        at, body = crossing(view, row), touched_rays(mu.occupied[row])
        rays = union_of(rays, Span(at.ray + body.first, at.ray + body.stop))
        sources[i] = row_of(mu, row) - at.ray
        value = splat(length if row == first + i else 0)
        before[i] = value * splat(at.share)
        after[i] = value - before[i]
    ray = rays.first & -LANES if rays.first < rays.stop else rays.stop
    while ray < rays.stop:
        value = load_once(sources[0] + ray)
        own, onward = load(depths + ray) + after[0] * value, before[0] * value
        for i in range(1, BATCH):
            value = load_once(sources[i] + ray)
            own, onward = own + after[i] * value, onward + before[i] * value
        store(depths + ray, own + moved_up(carried, onward))
        ray, carried = ray + LANES, onward


cdef void add_whole_depths(
    const Plane* mu, const View* views, double scale, real* depths, Py_ssize_t apart
) noexcept nogil:
    """Add the depth of each ray of BATCH views, whose `depths` are so far `apart`."""
    cdef Py_ssize_t group, slot
    for group in range(parts_in(mu.rows, BATCH)):
        for slot in range(BATCH):
            add_depths_of_rows(
                mu, group * BATCH, &views[slot], <real>(views[slot].step * scale),
                depths + slot * apart,
            )


cdef struct Walk:
    # A batch of views on its way through a map, away from the cameras.
    Plane attenuation
    double scale
    Py_ssize_t capacity
    View[BATCH] views
    Crossing[BATCH] crossings  # of the present row
    real* transmission  # [view][ray]
    # [view][column]: the share of this row's photons on ray `crossing.ray + column` that arrive
    real* weights


cdef Walk new_walk(
    Scratch scratch, const Plane* image, const double[:, ::1] table, bint attenuated
) except *:
    cdef Walk walk
    walk.attenuation = new_plane(scratch, image.rows * attenuated, image.columns)
    walk.capacity = ray_capacity(table, image.rows, image.columns)
    walk.transmission = scratch.reals(BATCH * walk.capacity)
    walk.weights = scratch.reals(BATCH * walk.capacity)
    return walk


cdef void start_walk(
    Walk* walk, const double[:, ::1] table, Py_ssize_t first, Py_ssize_t count, const Plane* image
) noexcept nogil:
    cdef Py_ssize_t slot
    for slot in range(count):
        walk.views[slot] = view_from(table, first + slot, image.rows, image.columns)
    fill(walk.transmission, count * walk.capacity, 1)


cdef inline void cross_row(Walk* walk, int count, Py_ssize_t row) noexcept nogil:
    cdef int slot
    for slot in range(count):
        walk.crossings[slot] = crossing(&walk.views[slot], row)


cdef inline bint is_thin(double peak) noexcept nogil:
    """Whether `thin_escapes` serves every ray through a map of that much per pixel."""
    return peak <= 0.25 * sqrt(0.5)


cdef struct Passage:
    vec kept  # the share of the photons that cross a pixel
    vec escape  # the share of its own that leave it


cdef inline Passage passage_of(vec depth, vec thin_escape, bint thin) noexcept nogil:
    cdef vec kept = splat(1) - depth * thin_escape, excess = thickness_of(depth) - splat(0.25)
    if thin:
        return Passage(kept, thin_escape)
    kept = where_less(excess, splat(0), kept, any_exp(-depth))
    return Passage(kept, where_less(excess, splat(0), thin_escape, (splat(1) - kept) / depth))


cdef inline vec pass_pixel(
    real* transmission, vec depth, vec thin_escape, bint thin
) noexcept nogil:
    """Take rays through a pixel, and return the share of its own photons that arrive."""
    cdef Passage passage = passage_of(depth, thin_escape, thin)
    cdef vec entering = load_once(transmission), arriving = entering * passage.escape
    store(transmission, entering - depth * arriving if thin else entering * passage.kept)
    return arriving


cdef inline void find_lengths(const Walk* walk, int slot, vec* before, vec* after) noexcept nogil:
    """What turns the map before and after a ray into its depth within the present row."""
    cdef real length = <real>(walk.views[slot].step * walk.scale)
    before[0] = splat(length * walk.crossings[slot].share)
    after[0] = splat(length) - before[0]


cdef inline void transmit(Walk* walk, int count, Py_ssize_t row, Span wanted) noexcept nogil:
    """Take the rays through one more row, and find the weights around the `wanted` columns."""
    cdef Span body = touched_rays(walk.attenuation.occupied[row]), rays = touched_rays(wanted)
    cdef const real* mu = row_of(&walk.attenuation, row) - 1
    cdef real* passing[BATCH]
    cdef real* weights[BATCH]
    cdef vec[BATCH] before, after, depth, escape
    cdef vec weight
    cdef Py_ssize_t c = rays.first
    cdef int slot
    for slot in range(count):
        passing[slot] = walk.transmission + slot * walk.capacity + walk.crossings[slot].ray
        weights[slot] = walk.weights + slot * walk.capacity
        find_lengths(walk, slot, &before[slot], &after[slot])
    while c < min(body.first, rays.stop):
        for slot in range(count):
            store(weights[slot] + c, load(passing[slot] + c))
        c += LANES

    c = body.first
    if is_thin(walk.attenuation.peak * walk.scale):
        while c < body.stop:
            for slot in range(count):
                depth[slot] = blend(mu + c, before[slot], after[slot])
            thin_escapes(depth, count, escape)
            for slot in range(count):
                weight = pass_pixel(passing[slot] + c, depth[slot], escape[slot], True)
                store(weights[slot] + c, weight)
            c += LANES
    while c < body.stop:
        for slot in range(count):
            depth[slot] = blend(mu + c, before[slot], after[slot])
        thin_escapes(depth, count, escape)
        for slot in range(count):
            weight = pass_pixel(passing[slot] + c, depth[slot], escape[slot], False)
            store(weights[slot] + c, weight)
        c += LANES

    c = max(c, rays.first) if body.stop > body.first else rays.first
    while c < rays.stop:
        for slot in range(count):
            store(weights[slot] + c, load(passing[slot] + c))
        c += LANES


cdef void transmit_batch(Walk* walk, Py_ssize_t count, Py_ssize_t row, Span wanted) noexcept nogil:
    if count == BATCH:
        transmit(walk, BATCH, row, wanted)
    elif count == 2:
        transmit(walk, 2, row, wanted)
    else:
        transmit(walk, 1, row, wanted)


cdef inline void fill(real* values, Py_ssize_t count, real value) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        values[i] = value
