# Sums over the views of the projector's weight, each times a wave in the angle.
#
# All the views of one side walk together, so a row's weights are still in the cache when they are
# mixed. Opposite views have the same waves, and so share a plane of weights.

cdef enum:
    MIXED_AT_ONCE = 3  # moments
    MIXED_WIDTH = 4  # vectors
    BAND = 16  # rows of results that wait to be added to the output


cdef struct Moments:
    Py_ssize_t count, planes, columns, stride
    real* waves  # [group of moments][plane][moment]
    real* weights  # [row][plane][column]
    real* totals  # [moment][row of the band][column]


cdef Moments new_moments(
    Scratch scratch, const real[:, :] waves, Py_ssize_t rows, Py_ssize_t columns
) except *:
    cdef Py_ssize_t count = waves.shape[0], planes = waves.shape[1], k, plane, group
    cdef Py_ssize_t room = parts_in(count, MIXED_AT_ONCE) * MIXED_AT_ONCE
    # An odd number of vectors keeps the planes in different sets of the cache.
    cdef Py_ssize_t stride = (parts_in(columns, MIXED_WIDTH * LANES) * MIXED_WIDTH + 1) * LANES
    cdef Moments moments = Moments(
        count, planes, columns, stride, scratch.reals(room * planes),
        scratch.reals(rows * planes * stride), scratch.reals(room * BAND * stride),
    )
    for k in range(count):
        group = k // MIXED_AT_ONCE
        for plane in range(planes):
            moments.waves[(group * planes + plane) * MIXED_AT_ONCE + k % MIXED_AT_ONCE] = (
                waves[k, plane]
            )
    return moments


cdef inline void weigh_pixels(
    const Walk* walk, Py_ssize_t slot, real share, Py_ssize_t columns, real* pixels, bint add
) noexcept nogil:
    cdef const real* weights = walk.weights + slot * walk.capacity
    cdef vec after = splat(share * walk.crossings[slot].share), before = splat(share) - after
    cdef Py_ssize_t i
    if add:
        for i in range(vectors_in(columns)):
            add_vector(pixels + i * LANES, blend(weights + i * LANES, before, after))
    else:
        for i in range(vectors_in(columns)):
            store(pixels + i * LANES, blend(weights + i * LANES, before, after))


cdef void mix_row(const Moments* given, Py_ssize_t row) noexcept nogil:
    cdef Moments moments = given[0]
    cdef const real* weights = moments.weights + row * moments.planes * moments.stride
    cdef Py_ssize_t block, c, group, plane
    cdef vec[MIXED_AT_ONCE][MIXED_WIDTH] sums
    cdef const real* waves
    cdef real* total
    cdef vec weight
    cdef int j, k
    for block in range(parts_in(moments.columns, MIXED_WIDTH * LANES)):
        c, waves = block * MIXED_WIDTH * LANES, moments.waves
        for group in range(parts_in(moments.count, MIXED_AT_ONCE)):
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
                total = moments.totals + (
                    ((group * MIXED_AT_ONCE + k) * BAND + row % BAND) * moments.stride + c
                )
                for j in range(MIXED_WIDTH):
                    store(total + j * LANES, sums[k][j])


cdef void add_band(
    const Moments* moments, Py_ssize_t first, real[:, :, :, :] out, Py_ssize_t index
) noexcept nogil:
    cdef Py_ssize_t k, size = sizeof(real)
    for k in range(moments.count):
        add_rows(
            moments.totals + k * BAND * moments.stride, moments.stride,
            min(<Py_ssize_t>BAND, out.shape[2] - first), moments.columns,
            &out[k, index, first, 0], out.strides[2] // size, out.strides[3] // size,
        )


def weight_moments(
    const real[:, :, :] attenuation, double scale, const double[:, ::1] table,
    const Py_ssize_t[:] planes, const real[:] shares, const real[:, :] waves,
    real[:, :, :, :] out,
):
    """Add the sum over views i of waves[k, planes[i]] * shares[i] * the weight to out[k].

    The table is sorted by the camera's side.
    """
    cdef Scratch scratch = Scratch()
    cdef Py_ssize_t rows = out.shape[2], columns = out.shape[3], views = table.shape[0]
    cdef Py_ssize_t index, first, stop, batches, batch, step, row, i, slot
    cdef real* pixels
    cdef Moments moments = new_moments(scratch, waves, rows, columns)
    cdef Plane mu = new_plane(scratch, rows, columns)
    cdef Walk shared = new_walk(scratch, &mu, table, False)
    cdef real* transmissions = scratch.reals(views * shared.capacity)
    cdef Walk* walks = <Walk*>scratch.raw(views * sizeof(Walk))
    cdef Py_ssize_t* counts = <Py_ssize_t*>scratch.raw(views * sizeof(Py_ssize_t))
    cdef Py_ssize_t* leaders = <Py_ssize_t*>scratch.raw(views * sizeof(Py_ssize_t))
    with nogil:
        for i in range(views - 1, -1, -1):
            leaders[planes[i]] = i  # a plane's first view writes it afresh
        for index in range(out.shape[1]):
            pack(attenuation, index, &mu)
            find_peak(&mu)
            shared.attenuation, shared.scale, stop = mu, scale, 0
            while stop < views:
                first, batches = stop, 0
                while stop < views and table[stop, 3] * table[first, 3] > 0:
                    walks[batches], counts[batches] = shared, batch_from(table, stop)
                    walks[batches].transmission = transmissions + stop * shared.capacity
                    start_walk(&walks[batches], table, stop, counts[batches], &mu)
                    stop, batches = stop + counts[batches], batches + 1
                for step in range(rows):
                    row, i = row_from_camera(&walks[0].views[0], step, mu.rows), first
                    for batch in range(batches):
                        cross_row(&walks[batch], counts[batch], row)
                        transmit_batch(&walks[batch], counts[batch], row, Span(0, columns))
                        for slot in range(counts[batch]):
                            pixels = moments.weights + planes[i] * moments.stride
                            pixels += row * moments.planes * moments.stride
                            weigh_pixels(
                                &walks[batch], slot, shares[i], columns, pixels,
                                leaders[planes[i]] != i,
                            )
                            i += 1
                    if stop == views:
                        mix_row(&moments, row)
                        if step == rows - 1 or (row + (table[first, 3] < 0)) % BAND == 0:
                            add_band(&moments, row - row % BAND, out, index)


def largest_moduli(const real[:, :, ::1] parts, const real[:, ::1] inside, real[:, :] out):
    """Write the largest of inside[i] * |parts[2 k, i] + j parts[2 k + 1, i]| to out[k, i]."""
    cdef Py_ssize_t pixels = inside.shape[1], k, index, i
    cdef const real* re
    cdef const real* im
    cdef const real* mask
    cdef vec most, square
    cdef real top
    with nogil:
        for index in range(out.shape[1]):
            for k in range(out.shape[0]):
                re, im = &parts[2 * k, index, 0], &parts[2 * k + 1, index, 0]
                mask, most, i = &inside[index, 0], splat(0), 0
                while i + LANES <= pixels:
                    square = load(re + i) * load(re + i) + load(im + i) * load(im + i)
                    most, i = larger(square * load(mask + i), most), i + LANES
                top = largest_lane(most)
                for i in range(pixels - pixels % LANES, pixels):
                    top = max(top, (re[i] * re[i] + im[i] * im[i]) * mask[i])
                out[k, index] = <real>sqrt(top)
