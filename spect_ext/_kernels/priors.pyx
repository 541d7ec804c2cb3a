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


cdef inline void add_pairs(
    const Pairs* given, int dx, int first, int stop, bint relative, bint scaled, bint guided
) noexcept nogil:
    """Those with the voxels `dx` columns on, in the later rows from `first` to `stop`."""
    cdef Pairs pairs = given[0]  # a copy, which no store can change
    cdef Py_ssize_t c = 0, stride = pairs.stride
    cdef vec here, lifted, there, apart, kappa, inverse, unlike, near, far, slope, bend
    cdef const real* earlier
    cdef real* later
    cdef int k
    while c < pairs.columns:
        earlier = pairs.rows[<int>SAME_ROW] + c - dx
        here = load(earlier)
        lifted = here + splat(1e-18)
        slope = bend = splat(0)
        for k in range(first, stop):
            later = pairs.rows[k] + c
            there, kappa = load(later), load(pairs.weights[k] + (1 + dx) * stride + c)
            apart = here - there
            if scaled:
                kappa = kappa * load(earlier + SCALES * stride) * load(later + SCALES * stride)
            if guided:
                unlike = load(earlier + GUIDE * stride) - load(later + GUIDE * stride)
                unlike = reciprocal(splat(1) + unlike * unlike)
                kappa = kappa * unlike * unlike
            near = far = kappa
            if relative:
                inverse = reciprocal(lifted + there + splat(pairs.gamma) * magnitude(apart))
                kappa = kappa * inverse
                near = kappa + kappa * ((there + there) * inverse)
                far = kappa + kappa * ((here + here) * inverse)
            slope, bend = slope + near * apart, bend + near
            store(later + SLOPES * stride, load(later + SLOPES * stride) - far * apart)
            store(later + BENDS * stride, load(later + BENDS * stride) + far)
        store(pairs.own + 2 * (1 + dx) * stride + c, slope)
        store(pairs.own + (2 * (1 + dx) + 1) * stride + c, bend)
        c += LANES


cdef inline void add_pairs_of_row(
    const Pairs* pairs, int stop, bint relative, bint scaled, bint guided
) noexcept nogil:
    cdef int dx
    for dx in range(-1, 1):
        add_pairs(pairs, dx, NEXT_ROW, stop, relative, scaled, guided)
    add_pairs(pairs, 1, SAME_ROW, stop, relative, scaled, guided)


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
                        weights[1 + deeper[k], 1 + lower[k], 1 + dx]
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
                add_pairs_of_row(
                    &pairs, LATER_ROWS if across else NEXT_SLICE, relative, scaled, guided
                )
            elif scaled:
                add_pairs_of_row(&pairs, LATER_ROWS, True, True, False)
            else:
                add_pairs_of_row(&pairs, LATER_ROWS, True, False, False)
            if index >= first:
                total_of_row(&pairs, SLOPES, &gradient[index - first, row, 0])
                total_of_row(&pairs, BENDS, &curvature[index - first, row, 0])
