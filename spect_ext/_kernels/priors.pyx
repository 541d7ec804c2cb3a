# The priors' sums over each voxel's neighbours.
#
# Each pair is visited once, from its earlier voxel, and gives to the sums of both.

cdef enum:
    # A pair's weight is multiplied by both its voxels' SCALES, and falls as their GUIDE values
    # part by more than 1. SUMS takes two places, for what earlier voxels have given.
    IMAGE, SCALES, GUIDE, SUMS, FIELDS = SUMS + 2


cdef enum:
    # The rows with a row's later neighbours: itself, the next, and three of the next slice.
    SAME_ROW, NEXT_ROW, NEXT_SLICE, LATER_ROWS = NEXT_SLICE + 3


cdef struct Sums:
    vec slope, bend


cdef struct Pairs:
    # A row holds each field in turn, `stride` apart.
    Py_ssize_t columns, stride
    real gamma
    real* rows[LATER_ROWS]
    real* weights  # [vector][later row][1 + dx][lane], and 0 past the edges
    real* own  # [1 + dx][slope, bend][later column]: what the earlier voxels get


cdef inline void add_pair(
    const real* earlier, const real* later, Py_ssize_t stride, vec kappa, vec gamma,
    Sums* own, Sums* other, bint relative, bint scaled, bint guided,
) noexcept nogil:
    cdef vec here = load_once(earlier), there = load_once(later), apart = here - there
    cdef vec near = splat(1), far = splat(1), inverse
    if scaled:
        kappa = kappa * load(earlier + SCALES * stride) * load(later + SCALES * stride)
    if guided:
        inverse = load(earlier + GUIDE * stride) - load(later + GUIDE * stride)
        inverse = reciprocal(splat(1) + inverse * inverse)
        kappa = kappa * inverse * inverse
    if relative:  # its weights come doubled
        inverse = reciprocal(here + (there + splat(1e-18)) + gamma * magnitude(apart))
        kappa = kappa * inverse
        near, far = splat(0.5) + there * inverse, splat(0.5) + here * inverse
    apart = kappa * apart
    own[0] = Sums(own.slope + near * apart, own.bend + near * kappa)
    other[0] = Sums(other.slope - far * apart, other.bend + far * kappa)


cdef inline void add_later_row(
    const Pairs* pairs, int k, Py_ssize_t c, Sums* own, bint relative, bint scaled, bint guided
) noexcept nogil:
    """Pair its voxels from column `c` on with those of the present row, one column either way."""
    cdef real* sums = pairs.rows[k] + SUMS * pairs.stride + 2 * c
    cdef const real* weights = pairs.weights + 3 * LATER_ROWS * c + 3 * k * LANES
    cdef Sums other = Sums(load(sums), load(sums + LANES))
    cdef int i
    for i in range(2 if k == SAME_ROW else 0, 3):
        add_pair(
            pairs.rows[<int>SAME_ROW] + c + 1 - i, pairs.rows[k] + c, pairs.stride,
            load(weights + i * LANES), splat(pairs.gamma), &own[i], &other,
            relative, scaled, guided,
        )
    store(sums, other.slope)
    store(sums + LANES, other.bend)


cdef inline void add_pairs_of_row(
    const Pairs* given, bint across, bint relative, bint scaled, bint guided
) noexcept nogil:
    cdef Pairs pairs = given[0]  # a copy, which no store can change
    cdef Py_ssize_t c = 0
    cdef Sums[3] own
    cdef int i
    while c < pairs.columns:
        for i in range(3):
            own[i] = Sums(splat(0), splat(0))
        add_later_row(&pairs, SAME_ROW, c, own, relative, scaled, guided)
        add_later_row(&pairs, NEXT_ROW, c, own, relative, scaled, guided)
        if across:
            add_later_row(&pairs, NEXT_SLICE, c, own, relative, scaled, guided)
            add_later_row(&pairs, NEXT_SLICE + 1, c, own, relative, scaled, guided)
            add_later_row(&pairs, NEXT_SLICE + 2, c, own, relative, scaled, guided)
        for i in range(3):
            store(pairs.own + 2 * i * pairs.stride + c, own[i].slope)
            store(pairs.own + (2 * i + 1) * pairs.stride + c, own[i].bend)
        c += LANES


cdef void total_of_row(const Pairs* pairs, int part, real* out) noexcept nogil:
    """Of the slopes, which are part 0, or of the bends."""
    cdef const real* given = pairs.rows[<int>SAME_ROW] + SUMS * pairs.stride + part * LANES
    cdef const real* own = pairs.own + part * pairs.stride - 1
    cdef Py_ssize_t c = 0, apart = 2 * pairs.stride + 1, columns = pairs.columns
    cdef vec total
    while c < columns:
        total = load(given + 2 * c) + load(own + c) + load(own + c + apart)
        store_some(out + c, total + load(own + c + 2 * apart), columns - c)
        c += LANES


cdef void weigh_row(Pairs* pairs, int k, const real* weights, real factor) noexcept nogil:
    cdef Py_ssize_t c = 0, dx
    cdef vec column, weight
    while c < pairs.columns:
        column = lane_numbers() + splat(c)
        for dx in range(-1, 2):
            weight = splat(factor * weights[1 + dx])
            weight = where_less(column, splat(max(dx, 0)), splat(0), weight)
            weight = where_less(column, splat(pairs.columns + min(dx, 0)), weight, splat(0))
            store(pairs.weights + 3 * LATER_ROWS * c + (3 * k + 1 + dx) * LANES, weight)
        c += LANES


cdef void read_row(
    const real[:, :, :] volume, Py_ssize_t index, Py_ssize_t row, real* target
) noexcept nogil:
    cdef Py_ssize_t c
    if volume.strides[2] == sizeof(real):
        memcpy(target, &volume[index, row, 0], volume.shape[2] * sizeof(real))
    else:
        for c in range(volume.shape[2]):
            target[c] = volume[index, row, c]


def prior_derivatives(
    const real[:, :, :] image, const real[:, :, :] scales, const real[:, :, :] guide,
    Py_ssize_t first, const real[:, :, ::1] weights, bint relative, real gamma,
    real[:, :, ::1] gradient, real[:, :, ::1] curvature,
):
    """Write them for the slices from `first` on; weights[1 + dz, 1 + dy, 1 + dx] is a pair's.

    `scales` and `guide` may be None.
    """
    cdef Scratch scratch = Scratch()
    cdef Py_ssize_t slices = image.shape[0], rows = image.shape[1], columns = image.shape[2]
    cdef Py_ssize_t stride = (vectors_in(columns) + 1) * LANES, length = FIELDS * stride
    # Rows are numbered through the volume, and a ring holds those that a row can reach.
    cdef Py_ssize_t kept = rows + 2, index, row, number, packed, k, place
    cdef Py_ssize_t[LATER_ROWS] deeper = [0, 0, 1, 1, 1], lower = [0, 1, -1, 0, 1]
    cdef bint scaled = scales is not None, guided = guide is not None
    cdef bint across = slices > 1 and weights[2, 1, 1] > 0, exists
    cdef real* ring = scratch.reals((kept + 1) * length)
    cdef bint[LATER_ROWS] weighed = [False, False, False, False, False]
    cdef real* target
    cdef Pairs pairs
    pairs.columns, pairs.stride, pairs.gamma = columns, stride, gamma
    pairs.weights, pairs.own = scratch.reals(3 * LATER_ROWS * stride), scratch.reals(6 * stride)
    with nogil:
        packed = max(first - across, 0) * rows
        for number in range(packed, (first + gradient.shape[0]) * rows):
            while packed < min(number + (kept if across else 2), slices * rows):
                index, row, target = packed // rows, packed % rows, ring + packed % kept * length
                read_row(image, index, row, target)
                if scaled:
                    read_row(scales, index, row, target + SCALES * stride)
                if guided:
                    read_row(guide, index, row, target + GUIDE * stride)
                clear(target + SUMS * stride, 2 * stride)
                packed += 1
            index, row = number // rows, number % rows
            for k in range(LATER_ROWS):
                exists = index + deeper[k] < slices and 0 <= row + lower[k] < rows
                place = (number + deeper[k] * rows + lower[k]) % kept if exists else kept
                pairs.rows[k] = ring + place * length
                if weighed[k] != exists:
                    weigh_row(
                        &pairs, k, &weights[1 + deeper[k], 1 + lower[k], 0], exists * (1 + relative)
                    )
                    weighed[k] = exists
            # The usual cases are spelled out, so that each is compiled without branches.
            if guided or not relative or not across:
                add_pairs_of_row(&pairs, across, relative, scaled, guided)
            elif scaled:
                add_pairs_of_row(&pairs, True, True, True, False)
            else:
                add_pairs_of_row(&pairs, True, True, False, False)
            if index >= first:
                total_of_row(&pairs, 0, &gradient[index - first, row, 0])
                total_of_row(&pairs, 1, &curvature[index - first, row, 0])
