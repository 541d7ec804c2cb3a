# Sums over the views of the projector's weight, each times a wave in the angle.
#
# Opposite views have the same waves, and share a walk: what a ray has left of its whole
# transmission is the far camera's. A band's weights are still in the cache when they are mixed.

from libc.math cimport hypot, pow

cdef enum:
    MIXED_AT_ONCE = 3  # moments
    MIXED_WIDTH = 4  # vectors
    BAND = 16  # rows


cdef struct Moments:
    Py_ssize_t count, planes, columns, stride
    real* waves  # [group of moments][plane][moment]
    real* weights  # [row of the band][plane][column]
    real* totals  # [moment][row of the band][column]


cdef struct TwoWays:
    # A batch of directions, each seen from row 0's side, which is near, and from the far side.
    Walk walk
    real[BATCH] near  # a view's share of the sum, over the transmission that its rays start with
    real* far  # [direction][ray]: the share, times the transmission that the ray ends with


cdef Moments new_moments(Scratch scratch, const real[:, :] waves, Py_ssize_t columns) except *:
    cdef Py_ssize_t count = waves.shape[0], planes = waves.shape[1], k, plane, group
    cdef Py_ssize_t room = parts_in(count, MIXED_AT_ONCE) * MIXED_AT_ONCE
    # An odd number of vectors keeps the planes in different sets of the cache.
    cdef Py_ssize_t stride = (parts_in(columns, MIXED_WIDTH * LANES) * MIXED_WIDTH + 1) * LANES
    cdef Moments moments = Moments(
        count, planes, columns, stride, scratch.reals(room * planes),
        scratch.reals(BAND * planes * stride), scratch.reals(room * BAND * stride),
    )
    for k in range(count):
        group = k // MIXED_AT_ONCE
        for plane in range(planes):
            moments.waves[(group * planes + plane) * MIXED_AT_ONCE + k % MIXED_AT_ONCE] = (
                waves[k, plane]
            )
    return moments


cdef void start_two_ways(
    TwoWays* ways, const double[:, ::1] table, const real[:, :] shares, Py_ssize_t first
) noexcept nogil:
    """The last direction fills up the last batch."""
    cdef Walk* walk = &ways.walk
    cdef real lift = <real>pow(2, EXP_LIMIT * 3 // 5)  # its square keeps opaque rays from underflow
    cdef Py_ssize_t slot, i, vector
    cdef real* far
    cdef vec root
    for slot in range(BATCH):
        i = min(first + slot, table.shape[0] - 1)
        walk.views[slot] = view_from(table, i, walk.attenuation.rows, walk.attenuation.columns)
    fill(walk.transmission, BATCH * walk.capacity, lift * lift)
    clear(ways.far, BATCH * walk.capacity)
    add_whole_depths(&walk.attenuation, walk.views, walk.scale, ways.far, walk.capacity)
    for slot in range(BATCH):
        i = min(first + slot, table.shape[0] - 1)
        ways.near[slot] = shares[i, <int>(table[i, 3] > 0)] / (lift * lift)
        for vector in range(walk.capacity // LANES):
            far = ways.far + slot * walk.capacity + vector * LANES
            root = splat(lift) * any_exp(splat(-0.5) * load(far))
            store(far, splat(shares[i, <int>(table[i, 3] < 0)]) * root * root)


cdef inline void weigh_two_ways(TwoWays* ways, Py_ssize_t row, bint thin) noexcept nogil:
    """Take the rays through a row, and leave the sum of both views' weights in the walk's."""
    cdef Walk* walk = &ways.walk
    cdef const real* mu = row_of(&walk.attenuation, row) - 1
    cdef Py_ssize_t c = 0, columns = walk.attenuation.columns, capacity = walk.capacity
    cdef real* transmission = walk.transmission
    cdef real* weights = walk.weights
    cdef const real* far = ways.far
    cdef Py_ssize_t[BATCH] rays
    cdef vec[BATCH] before, after, near, depth, escape, entering
    cdef Passage[BATCH] passages
    cdef vec both
    cdef int slot
    cross_row(walk, BATCH, row)
    for slot in range(BATCH):
        rays[slot] = slot * capacity + walk.crossings[slot].ray
        near[slot] = splat(ways.near[slot])
        find_lengths(walk, slot, &before[slot], &after[slot])
    while c <= columns:
        for slot in range(BATCH):
            depth[slot] = blend(mu + c, before[slot], after[slot])
        thin_escapes(depth, BATCH, escape)
        for slot in range(BATCH):
            passages[slot] = passage_of(depth[slot], escape[slot], thin)
            entering[slot] = load_once(transmission + rays[slot] + c)
        for slot in range(BATCH):
            both = entering[slot] * passages[slot].kept
            store(transmission + rays[slot] + c, both)
            both = load(far + rays[slot] + c) / larger(both, splat(least_normal()))
            both = both + near[slot] * entering[slot]
            store(weights + slot * capacity + c, passages[slot].escape * both)
        c += LANES


cdef void weigh_band(
    TwoWays* ways, const Moments* moments, Py_ssize_t plane, Span rows
) noexcept nogil:
    cdef Walk* walk = &ways.walk
    cdef Py_ssize_t row, slot
    for row in range(rows.first, rows.stop):
        if is_thin(walk.attenuation.peak * walk.scale):
            weigh_two_ways(ways, row, True)
        else:
            weigh_two_ways(ways, row, False)
        for slot in range(min(<Py_ssize_t>BATCH, moments.planes - plane)):
            rays_to_pixels(
                walk.weights + slot * walk.capacity, walk.crossings[slot], moments.columns,
                moments.weights + (row % BAND * moments.planes + plane + slot) * moments.stride,
            )


cdef struct Target:
    # The part of the output that is to be fetched while a row is mixed.
    const real* first
    Py_ssize_t to_next_moment, to_next_line, lines


cdef void mix_row(const Moments* given, Py_ssize_t row, Target target) noexcept nogil:
    """`row` counts within the band."""
    cdef Moments moments = given[0]
    cdef const real* weights = moments.weights + row * moments.planes * moments.stride
    cdef Py_ssize_t blocks = parts_in(moments.columns, MIXED_WIDTH * LANES)
    cdef Py_ssize_t lines = parts_in(target.lines, blocks), block, c, group, plane, line
    cdef vec[MIXED_AT_ONCE][MIXED_WIDTH] sums
    cdef const real* waves
    cdef real* total
    cdef vec weight
    cdef int j, k
    for block in range(blocks):
        c, waves = block * MIXED_WIDTH * LANES, moments.waves
        for group in range(parts_in(moments.count, MIXED_AT_ONCE)):
            for k in range(MIXED_AT_ONCE):
                for line in range(block * lines, min((block + 1) * lines, target.lines)):
                    prefetch(
                        target.first + (group * MIXED_AT_ONCE + k) * target.to_next_moment
                        + line * target.to_next_line, 1,
                    )
            for k in range(MIXED_AT_ONCE):
                for j in range(MIXED_WIDTH):
                    sums[k][j] = splat(0)
            for plane in range(moments.planes):
                for j in range(MIXED_WIDTH):
                    weight = load_once(weights + plane * moments.stride + c + j * LANES)
                    for k in range(MIXED_AT_ONCE):
                        sums[k][j] = sums[k][j] + splat(waves[k]) * weight
                waves += MIXED_AT_ONCE
            for k in range(MIXED_AT_ONCE):
                total = moments.totals + ((group * MIXED_AT_ONCE + k) * BAND + row) * moments.stride
                for j in range(MIXED_WIDTH):
                    store(total + c + j * LANES, sums[k][j])


def weight_moments(
    const real[:, :, :] attenuation, double scale, const double[:, ::1] table,
    const real[:, :] shares, const real[:, :] waves, real[:, :, :, :] out, bint overwrite,
):
    """Add or write the sum over the table's views i of waves[k, i] times their weights to out[k].

    A view's own weight counts shares[i, 0] times, and that of its opposite shares[i, 1] times.
    """
    cdef Scratch scratch = Scratch()
    cdef Py_ssize_t rows = out.shape[2], columns = out.shape[3], size = sizeof(real)
    cdef Py_ssize_t batches = parts_in(table.shape[0], BATCH), index, batch, band, row, k
    cdef Moments moments = new_moments(scratch, waves, columns)
    cdef Plane mu = new_plane(scratch, rows, columns)
    cdef Walk shared = new_walk(scratch, &mu, table, False)
    cdef TwoWays* ways = <TwoWays*>scratch.raw(batches * sizeof(TwoWays))
    cdef Span some
    cdef Py_ssize_t down = out.strides[2] // size, across = out.strides[3] // size
    cdef Target target = Target(
        NULL, out.strides[0] // size, BAND if across == 1 else across, parts_in(columns, BAND)
    )
    cdef Py_ssize_t to_next_row = down if across == 1 else target.lines * across
    shared.scale = scale
    for batch in range(batches):
        ways[batch].walk, ways[batch].far = shared, scratch.reals(BATCH * shared.capacity)
        ways[batch].walk.transmission = scratch.reals(BATCH * shared.capacity)
    with nogil:
        for index in range(out.shape[1]):
            pack(attenuation, index, &mu)
            find_peak(&mu)
            for batch in range(batches):
                ways[batch].walk.attenuation = mu
                start_two_ways(&ways[batch], table, shares, batch * BATCH)
            for band in range(parts_in(rows, BAND)):
                some = Span(band * BAND, min((band + 1) * BAND, rows))
                for batch in range(batches):
                    weigh_band(&ways[batch], &moments, batch * BATCH, some)
                for row in range(some.stop - some.first):
                    target.first = &out[0, index, some.first, 0] + row * to_next_row
                    mix_row(&moments, row, target)
                for k in range(moments.count):
                    put_rows(
                        moments.totals + k * BAND * moments.stride, moments.stride,
                        some.stop - some.first, columns, &out[k, index, some.first, 0],
                        down, across, not overwrite,
                    )


def largest_moduli(const real[:, :, :] parts, const real[:, ::1] factors, real[:, :] out):
    """Write the largest of |factors[i] * (parts[2 k, i] + j parts[2 k + 1, i])| to out[k, i].

    The last axis must be contiguous.
    """
    cdef Py_ssize_t pixels = factors.shape[1], k, index, i
    cdef const real* re
    cdef const real* im
    cdef const real* factor
    cdef vec most, x, y
    cdef real top
    with nogil:
        for index in range(out.shape[1]):
            for k in range(out.shape[0]):
                re, im = &parts[2 * k, index, 0], &parts[2 * k + 1, index, 0]
                factor, most, i = &factors[index, 0], splat(0), 0
                while i + LANES <= pixels:
                    x, y = load(re + i) * load(factor + i), load(im + i) * load(factor + i)
                    most, i = larger(x * x + y * y, most), i + LANES
                top = <real>sqrt(largest_lane(most))
                for i in range(pixels - pixels % LANES, pixels):
                    top = max(top, <real>hypot(re[i] * factor[i], im[i] * factor[i]))
                out[k, index] = top
