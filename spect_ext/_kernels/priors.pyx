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
    # [vector][later row][1 + dx][whole, half][lane]: the weights' roots, and 0 past the edges
    real* roots
    real* own  # [1 + dx][slope, bend][later column]: what the earlier voxels get


cdef struct Ring:
    # Rows are numbered through the volume, and this holds those that a row can reach.
    Pairs pairs
    real* rows
    Py_ssize_t size, read  # how many it holds, and the number of the next to come in
    Py_ssize_t summed  # the number of the next row whose pairs are to be summed
    const real* weights  # [1 + dz][1 + dy][1 + dx]
    bint relative, across
    bint[LATER_ROWS] weighed


cdef inline void add_pair(
    const real* earlier, const real* later, Py_ssize_t stride, const real* roots, vec gamma,
    Sums* own, Sums* other, bint relative, bint scaled, bint guided, bint divide,
) noexcept nogil:
    """`kappa` holds one root of the weight, and `near` and `far` the other.

    Only some pairs `divide`, so that the divider and the multipliers work at the same time.
    """
    cdef vec here = load_once(earlier), there = load_once(later), apart = here - there
    cdef vec kappa = load(roots), near = kappa, far = kappa, below, inverse
    if relative:  # its weights come doubled
        below = here + (there + splat(1e-18)) + gamma * magnitude(apart)
        kappa = kappa / below if divide else quotient(kappa, below)
        near, far = load(roots + LANES) + there * kappa, load(roots + LANES) + here * kappa
    if scaled:
        kappa = kappa * (load(earlier + SCALES * stride) * load(later + SCALES * stride))
    if guided:
        inverse = load(earlier + GUIDE * stride) - load(later + GUIDE * stride)
        inverse = reciprocal(splat(1) + inverse * inverse)
        kappa = kappa * inverse * inverse
    apart = kappa * apart
    own[0] = Sums(own.slope + near * apart, own.bend + near * kappa)
    other[0] = Sums(other.slope - far * apart, other.bend + far * kappa)


cdef inline real* roots_at(const Pairs* pairs, int k, Py_ssize_t c) noexcept nogil:
    return pairs.roots + 6 * (LATER_ROWS * c + k * LANES)


cdef inline void add_later_row(
    const Pairs* pairs, int k, Py_ssize_t c, Sums* own, bint relative, bint scaled, bint guided
) noexcept nogil:
    """Pair its voxels from column `c` on with those of the present row, one column either way."""
    cdef real* sums = pairs.rows[k] + SUMS * pairs.stride + 2 * c
    cdef const real* roots = roots_at(pairs, k, c)
    cdef Sums other = Sums(load(sums), load(sums + LANES))
    cdef int i
    for i in range(2 if k == SAME_ROW else 0, 3):
        add_pair(
            pairs.rows[<int>SAME_ROW] + c + 1 - i, pairs.rows[k] + c, pairs.stride,
            roots + 2 * i * LANES, splat(pairs.gamma), &own[i], &other,
            relative, scaled, guided, i != 1,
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
            own[i] = Sums(splat(-0.0), splat(-0.0))  # a sum that the compiler may drop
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


cdef inline Sums totals_at(const Pairs* pairs, Py_ssize_t c) noexcept nogil:
    """The gradient and the curvature in the present row."""
    cdef const real* given = pairs.rows[<int>SAME_ROW] + SUMS * pairs.stride + 2 * c
    cdef const real* own
    cdef Sums totals = Sums(load(given), load(given + LANES))
    cdef int i
    for i in range(3):
        own = pairs.own + 2 * i * pairs.stride + c + i - 1
        totals = Sums(totals.slope + load(own), totals.bend + load(own + pairs.stride))
    return totals


cdef void weigh_row(Pairs* pairs, int k, const real* weights, real factor) noexcept nogil:
    cdef Py_ssize_t c = 0, dx
    cdef vec column, root
    while c < pairs.columns:
        column = lane_numbers() + splat(c)
        for dx in range(-1, 2):
            root = splat(sqrt(factor * weights[1 + dx]))
            root = where_less(column, splat(max(dx, 0)), splat(0), root)
            root = where_less(column, splat(pairs.columns + min(dx, 0)), root, splat(0))
            store(roots_at(pairs, k, c) + (2 * dx + 2) * LANES, root)
            store(roots_at(pairs, k, c) + (2 * dx + 3) * LANES, splat(0.5) * root)
        c += LANES


cdef void read_row(
    const real[:, :, :] volume, Py_ssize_t index, Py_ssize_t row, real* target
) noexcept nogil:
    cdef Py_ssize_t c
    if volume.strides[2] == sizeof(real):
        copy_line(&volume[index, row, 0], volume.shape[2], target)
    else:
        for c in range(volume.shape[2]):
            target[c] = volume[index, row, c]


cdef Ring new_ring(
    Scratch scratch, const real[:, :, :] image, Py_ssize_t first, const real[:, :, ::1] weights,
    bint relative, real gamma,
) except *:
    """For the slices from `first` on."""
    cdef Py_ssize_t stride = (vectors_in(image.shape[2]) + 1) * LANES
    cdef Ring ring
    ring.pairs.columns, ring.pairs.stride, ring.pairs.gamma = image.shape[2], stride, gamma
    ring.pairs.roots = scratch.reals(6 * LATER_ROWS * stride)
    ring.pairs.own = scratch.reals(6 * stride)
    ring.weights, ring.relative = &weights[0, 0, 0], relative
    ring.across = image.shape[0] > 1 and weights[2, 1, 1] > 0
    ring.size = image.shape[1] + 2 if ring.across else 2
    ring.rows = scratch.reals((ring.size + 1) * FIELDS * stride)  # the last stands for none
    ring.read = ring.summed = max(first - ring.across, 0) * image.shape[1]
    ring.weighed = [False, False, False, False, False]
    return ring


cdef void sum_up_to(
    Ring* ring, Py_ssize_t last, const real[:, :, :] image, const real[:, :, :] scales,
    const real[:, :, :] guide,
) noexcept nogil:
    """Complete the sums of the row numbered `last`, for `totals_at`."""
    cdef Py_ssize_t slices = image.shape[0], rows = image.shape[1], index, row, k, present, place
    cdef Py_ssize_t stride = ring.pairs.stride, length = FIELDS * stride
    cdef Py_ssize_t[LATER_ROWS] deeper = [0, 0, 1, 1, 1], lower = [0, 1, -1, 0, 1]
    cdef bint scaled = scales is not None, guided = guide is not None, exists
    cdef real* target
    while ring.summed <= last:
        while ring.read < min(ring.summed + ring.size, slices * rows):
            index, row = ring.read // rows, ring.read % rows
            target = ring.rows + ring.read % ring.size * length
            read_row(image, index, row, target)
            prefetch(&image[index, min(row + 2, rows - 1), 0], image.shape[2])
            if scaled:
                read_row(scales, index, row, target + SCALES * stride)
            if guided:
                read_row(guide, index, row, target + GUIDE * stride)
            clear(target + SUMS * stride, 2 * stride)
            ring.read += 1
        index, row, present = ring.summed // rows, ring.summed % rows, ring.summed % ring.size
        for k in range(LATER_ROWS):
            exists = deeper[k] <= ring.across and index + deeper[k] < slices
            exists = exists and 0 <= row + lower[k] < rows
            place = present + deeper[k] * rows + lower[k]
            place = ring.size if not exists else place - ring.size * (place >= ring.size)
            ring.pairs.rows[k] = ring.rows + place * length
            if ring.weighed[k] != exists:
                weigh_row(
                    &ring.pairs, k, ring.weights + 9 * (1 + deeper[k]) + 3 * (1 + lower[k]),
                    exists * (1 + ring.relative),
                )
                ring.weighed[k] = exists
        # The usual cases are spelled out, so that each is compiled without branches.
        if guided or not ring.relative or not ring.across:
            add_pairs_of_row(&ring.pairs, ring.across, ring.relative, scaled, guided)
        elif scaled:
            add_pairs_of_row(&ring.pairs, True, True, True, False)
        else:
            add_pairs_of_row(&ring.pairs, True, True, False, False)
        ring.summed += 1


def prior_derivatives(
    const real[:, :, :] image, const real[:, :, :] scales, const real[:, :, :] guide,
    Py_ssize_t first, const real[:, :, ::1] weights, bint relative, real gamma,
    real[:, :, ::1] gradient, real[:, :, ::1] curvature,
):
    """Write them for the slices from `first` on; weights[1 + dz, 1 + dy, 1 + dx] is a pair's.

    `scales` and `guide` may be None.
    """
    cdef Scratch scratch = Scratch()
    cdef Ring ring = new_ring(scratch, image, first, weights, relative, gamma)
    cdef Py_ssize_t columns = image.shape[2], index, row, i, c
    cdef Sums totals
    with nogil:
        for index in range(gradient.shape[0]):
            for row in range(image.shape[1]):
                sum_up_to(&ring, (first + index) * image.shape[1] + row, image, scales, guide)
                for i in range(vectors_in(columns)):
                    c = i * LANES
                    totals = totals_at(&ring.pairs, c)
                    store_some(&gradient[index, row, c], totals.slope, columns - c)
                    store_some(&curvature[index, row, c], totals.bend, columns - c)
