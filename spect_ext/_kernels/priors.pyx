# The priors' sums over each voxel's neighbours.
#
# Each pair is visited once, from its earlier voxel, and gives to the sums of both.

cdef enum:
    # A pair's weight is multiplied by both its voxels' SCALES, and falls as their GUIDE values
    # part by more than 1. SLOPES and BENDS hold what earlier voxels have given.
    IMAGE, SCALES, GUIDE, SLOPES, BENDS, FIELDS


cdef enum:
    # The rows with a row's later neighbours: itself, the next, and three of the next slice.
    SAME_ROW, NEXT_ROW, NEXT_SLICE, LATER_ROWS = NEXT_SLICE + 3


cdef struct Pairs:
    # A row holds each field in turn, `stride` apart.
    Py_ssize_t columns, stride
    real gamma
    real* rows[LATER_ROWS]
    const real* weights[LATER_ROWS]  # [1 + dx][later column], and 0 past the edges
    real* own  # [1 + dx][slope, bend][later column]: what the earlier voxels get


cdef struct Sums:
    vec slope, bend


cdef inline void add_pair(
    const Pairs* pairs, int k, int dx, Py_ssize_t c, Sums* own, Sums* other,
    bint relative, bint scaled, bint guided,
) noexcept nogil:
    """Of the voxels from column `c` of the later row `k`, with those `dx` columns back."""
    cdef Py_ssize_t stride = pairs.stride
    cdef const real* earlier = pairs.rows[<int>SAME_ROW] + c - dx
    cdef const real* later = pairs.rows[k] + c
    cdef vec here = load(earlier), there = load(later), apart = here - there
    cdef vec kappa = load(pairs.weights[k] + (1 + dx) * stride + c)
    cdef vec near = splat(1), far = splat(1), inverse
    if scaled:
        kappa = kappa * load(earlier + SCALES * stride) * load(later + SCALES * stride)
    if guided:
        inverse = load(earlier + GUIDE * stride) - load(later + GUIDE * stride)
        inverse = reciprocal(splat(1) + inverse * inverse)
        kappa = kappa * inverse * inverse
    if relative:  # its weights come doubled
        inverse = reciprocal(here + (there + splat(1e-18)) + splat(pairs.gamma) * magnitude(apart))
        kappa, near, far = kappa * inverse, splat(0.5) + there * inverse, splat(0.5) + here * inverse
    apart = kappa * apart
    own[0] = Sums(own.slope + near * apart, own.bend + near * kappa)
    other[0] = Sums(other.slope - far * apart, other.bend + far * kappa)


cdef inline void add_later_row(
    const Pairs* pairs, int k, Py_ssize_t c, Sums* own, bint relative, bint scaled, bint guided
) noexcept nogil:
    cdef real* slopes = pairs.rows[k] + SLOPES * pairs.stride + c
    cdef Sums other = Sums(load(slopes), load(slopes + pairs.stride))
    if k != SAME_ROW:
        add_pair(pairs, k, -1, c, &own[0], &other, relative, scaled, guided)
        add_pair(pairs, k, 0, c, &own[1], &other, relative, scaled, guided)
    add_pair(pairs, k, 1, c, &own[2], &other, relative, scaled, guided)
    store(slopes, other.slope)
    store(slopes + pairs.stride, other.bend)


cdef inline void add_pairs_of_row(
    const Pairs* given, bint across, bint relative, bint scaled, bint guided
) noexcept nogil:
    cdef Pairs pairs = given[0]  # a copy, which no store can change
    cdef Py_ssize_t i, c
    cdef Sums[3] own
    cdef int k
    for i in range(vectors_in(pairs.columns)):
        c = i * LANES
        for k in range(3):
            own[k] = Sums(splat(0), splat(0))
        add_later_row(&pairs, SAME_ROW, c, own, relative, scaled, guided)
        for k in range(NEXT_ROW, LATER_ROWS if across else NEXT_SLICE):
            add_later_row(&pairs, k, c, own, relative, scaled, guided)
        for k in range(3):
            store(pairs.own + 2 * k * pairs.stride + c, own[k].slope)
            store(pairs.own + (2 * k + 1) * pairs.stride + c, own[k].bend)


cdef inline void total_of_row(const Pairs* pairs, int field, real* out) noexcept nogil:
    cdef const real* given = pairs.rows[<int>SAME_ROW] + field * pairs.stride
    cdef const real* own = pairs.own + (field - SLOPES) * pairs.stride
    cdef Py_ssize_t c, apart = 2 * pairs.stride + 1
    for c in range(pairs.columns):
        out[c] = given[c] + own[c - 1] + own[c - 1 + apart] + own[c - 1 + 2 * apart]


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
    cdef Py_ssize_t kept = rows + 2, index, row, number, packed, k, dx, c
    cdef Py_ssize_t[LATER_ROWS] deeper = [0, 0, 1, 1, 1], lower = [0, 1, -1, 0, 1]
    cdef bint scaled = scales is not None, guided = guide is not None
    cdef bint across = slices > 1 and weights[2, 1, 1] > 0, exists
    cdef real* ring = scratch.reals((kept + 1) * length)
    cdef real* masked = scratch.reals((LATER_ROWS + 1) * 3 * stride)
    cdef real* target
    cdef Pairs pairs
    pairs.columns, pairs.stride, pairs.gamma = columns, stride, gamma
    pairs.own = scratch.reals(6 * stride)
    with nogil:
        for k in range(LATER_ROWS):
            for dx in range(-1, 2):
                for c in range(max(dx, 0), columns + min(dx, 0)):
                    masked[(3 * k + 1 + dx) * stride + c] = (
                        (1 + relative) * weights[1 + deeper[k], 1 + lower[k], 1 + dx]
                    )
        packed = max(first - across, 0) * rows
        for number in range(packed, (first + gradient.shape[0]) * rows):
            while packed < min(number + (kept if across else 2), slices * rows):
                index, row, target = packed // rows, packed % rows, ring + packed % kept * length
                read_row(image, index, row, target)
                if scaled:
                    read_row(scales, index, row, target + SCALES * stride)
                if guided:
                    read_row(guide, index, row, target + GUIDE * stride)
                clear(target + SLOPES * stride, 2 * stride)
                packed += 1
            index, row = number // rows, number % rows
            for k in range(LATER_ROWS):
                exists = index + deeper[k] < slices and 0 <= row + lower[k] < rows
                c = (number + deeper[k] * rows + lower[k]) % kept if exists else kept
                pairs.rows[k] = ring + c * length
                pairs.weights[k] = masked + 3 * (k if exists else LATER_ROWS) * stride
            # The usual cases are spelled out, so that each is compiled without branches.
            if guided or not relative or not across:
                add_pairs_of_row(&pairs, across, relative, scaled, guided)
            elif scaled:
                add_pairs_of_row(&pairs, True, True, True, False)
            else:
                add_pairs_of_row(&pairs, True, True, False, False)
            if index >= first:
                total_of_row(&pairs, SLOPES, &gradient[index - first, row, 0])
                total_of_row(&pairs, BENDS, &curvature[index - first, row, 0])
