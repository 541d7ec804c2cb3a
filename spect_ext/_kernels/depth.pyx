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


cdef enum:
    # How many planes of weights wait to be mixed: at least so many, or as hold so many pixels.
    WAITING_PLANES = 16
    WAITING_PIXELS = 4194304
    MIXED_AT_ONCE = 3  # moments


cdef struct Moments:
    # Views with the same factors, as opposite ones have for even harmonics, share a plane.
    Py_ssize_t count  # made a multiple of MIXED_AT_ONCE, with factors of 0
    Py_ssize_t waiting, room  # planes
    Plane* totals
    Plane* weights
    real* factors  # [plane][moment]
    real rounding  # of the factors


cdef Py_ssize_t plane_for(
    Moments* moments, const real[:, :] factors, Py_ssize_t view
) noexcept nogil:
    cdef Py_ssize_t plane, k
    cdef real* own
    for plane in range(moments.waiting):
        own = moments.factors + plane * moments.count
        for k in range(factors.shape[0]):
            if fabs(own[k] - factors[k, view]) > moments.rounding:
                break
        else:
            return plane
    for k in range(factors.shape[0]):
        moments.factors[moments.waiting * moments.count + k] = factors[k, view]
    moments.waiting += 1
    return moments.waiting - 1


cdef void add_weights(Walk* walk, int count, Plane** planes) noexcept nogil:
    cdef Py_ssize_t step, row, i, columns = walk.attenuation.columns
    cdef const real* weights
    cdef real* pixels
    cdef vec share
    cdef int slot
    for step in range(walk.attenuation.rows):
        row = row_from_camera(&walk.views[0], step, &walk.attenuation)
        cross_row(walk, count, row)
        transmit_batch(walk, count, row, Span(0, columns))
        for slot in range(count):
            share, pixels = splat(walk.crossings[slot].share), row_of(planes[slot], row)
            weights = walk.weights + slot * walk.capacity
            for i in range(vectors_in(columns)):
                add_vector(pixels + i * LANES, between(weights + i * LANES, share))


cdef void mix_weights(Moments* given) noexcept nogil:
    """Add the waiting planes, times their factors, to the totals, and clear them."""
    cdef Moments moments = given[0]
    cdef Py_ssize_t block, at, group, plane
    cdef vec[MIXED_AT_ONCE][4] sums
    cdef const real* factors
    cdef real* total
    cdef vec weight
    cdef int j, k
    for block in range(parts_in(moments.totals.rows * moments.totals.stride, 4 * LANES)):
        at = block * 4 * LANES
        for group in range(moments.count // MIXED_AT_ONCE):
            for k in range(MIXED_AT_ONCE):
                for j in range(4):
                    sums[k][j] = splat(0)
            for plane in range(moments.waiting):
                factors = moments.factors + plane * moments.count + group * MIXED_AT_ONCE
                for j in range(4):
                    weight = load(moments.weights[plane].values + at + j * LANES)
                    for k in range(MIXED_AT_ONCE):
                        sums[k][j] = sums[k][j] + splat(factors[k]) * weight
            for k in range(MIXED_AT_ONCE):
                total = moments.totals[group * MIXED_AT_ONCE + k].values + at
                for j in range(4):
                    add_vector(total + j * LANES, sums[k][j])
        for plane in range(moments.count):
            prefetch(moments.totals[plane].values + at + 8 * LANES, 4 * LANES)
        for plane in range(moments.waiting):
            prefetch(moments.weights[plane].values + at + 8 * LANES, 4 * LANES)
            for j in range(4):
                store(moments.weights[plane].values + at + j * LANES, splat(0))
    given.waiting = 0


cdef Plane* new_planes(
    Scratch scratch, Py_ssize_t count, Py_ssize_t rows, Py_ssize_t columns
) except NULL:
    cdef Plane* planes = <Plane*>scratch.raw(count * sizeof(Plane))
    cdef Py_ssize_t i
    for i in range(count):
        planes[i] = new_plane(scratch, rows, columns)
    return planes


cdef Moments new_moments(
    Scratch scratch, const real[:, :] factors, Py_ssize_t rows, Py_ssize_t columns
) except *:
    cdef Moments moments
    cdef Py_ssize_t most = max(<Py_ssize_t>WAITING_PLANES, WAITING_PIXELS // (rows * columns))
    cdef Py_ssize_t k, view
    moments.count = parts_in(factors.shape[0], MIXED_AT_ONCE) * MIXED_AT_ONCE
    moments.factors = scratch.reals(factors.shape[1] * moments.count)
    moments.rounding, moments.waiting = 0, 0
    for k in range(factors.shape[0]):
        for view in range(factors.shape[1]):
            moments.rounding = max(moments.rounding, <real>fabs(factors[k, view]))
    moments.rounding *= 1e-13 if sizeof(real) == sizeof(double) else 2e-7
    for view in range(factors.shape[1]):
        if moments.waiting < most:
            plane_for(&moments, factors, view)
    moments.room, moments.waiting = moments.waiting + BATCH, 0
    moments.totals = new_planes(scratch, moments.count, rows, columns)
    moments.weights = new_planes(scratch, moments.room, rows, columns)
    return moments


def weight_moments(
    const real[:, :, :] attenuation, double scale, const double[:, ::1] table,
    const real[:, :] factors, real[:, :, :, :] out,
):
    """Add the sum over views of factors[k, view] times the projector's weight to out[k]."""
    cdef Scratch scratch = Scratch()
    cdef Py_ssize_t index, first, count, slot, k
    cdef Moments moments = new_moments(scratch, factors, out.shape[2], out.shape[3])
    cdef Walk walk = new_walk(scratch, moments.totals, table, True)
    cdef Plane* planes[BATCH]
    walk.scale = scale
    with nogil:
        for index in range(out.shape[1]):
            pack(attenuation, index, &walk.attenuation)
            find_peak(&walk.attenuation)
            first = 0
            while first < table.shape[0]:
                count = batch_from(table, first)
                if moments.waiting + count > moments.room:
                    mix_weights(&moments)
                for slot in range(count):
                    planes[slot] = moments.weights + plane_for(&moments, factors, first + slot)
                start_walk(&walk, table, first, count, moments.totals)
                add_weights(&walk, count, planes)
                first += count
            mix_weights(&moments)
            for k in range(out.shape[0]):
                drain(&moments.totals[k], out[k], index)
