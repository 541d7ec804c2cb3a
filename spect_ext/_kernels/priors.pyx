# The priors' sums over each voxel's neighbours.

cdef enum:
    # The volumes that are read: a pair's weight is multiplied by both its voxels' SCALES, and
    # falls as their GUIDE values part by more than 1.
    IMAGE, SCALES, GUIDE, FIELDS


cdef struct Neighbours:
    # The rows around one row, itself included, and the weights of the three nearest in each.
    int count
    const real* own[FIELDS]
    const real* rows[FIELDS][9]
    real weights[9][3]


cdef inline void find_neighbours(
    const Plane* planes, Py_ssize_t slices, Py_ssize_t index, Py_ssize_t row,
    const real[:, :, ::1] weights, Neighbours* found,
) noexcept nogil:
    """Slice z of a field is in planes[3 * field + z % 3]."""
    cdef Py_ssize_t z, y, dx, field
    found.count = 0
    for field in range(FIELDS):
        found.own[field] = row_of(&planes[3 * field + index % 3], row)
    for z in range(max(index - 1, 0), min(index + 2, slices)):
        for y in range(max(row - 1, 0), min(row + 2, planes.rows)):
            if weights[1 + z - index, 1 + y - row, 0] > 0:
                for field in range(FIELDS):
                    found.rows[field][found.count] = row_of(&planes[3 * field + z % 3], y)
                for dx in range(3):
                    found.weights[found.count][dx] = weights[1 + z - index, 1 + y - row, dx]
                found.count += 1


cdef inline void differentiate_row(
    const Neighbours* around, const real* inside, Py_ssize_t columns, bint relative, real gamma,
    bint scaled, bint guided, real* gradient, real* curvature,
) noexcept nogil:
    cdef vec here, lifted, there, apart, kappa, inverse, slope, bend, slopes, bends, unlike
    cdef Py_ssize_t c = 0, at
    cdef int k, dx
    while c < columns:
        here = load(around.own[<int>IMAGE] + c)
        lifted = here + splat(1e-18)
        slopes = bends = splat(0)
        for dx in range(3):
            slope = bend = splat(0)
            at = c + dx - 1
            for k in range(around.count):
                there = load(around.rows[<int>IMAGE][k] + at)
                apart = here - there
                kappa = splat(around.weights[k][dx])
                if scaled:
                    kappa = kappa * load(around.rows[<int>SCALES][k] + at)
                if guided:
                    unlike = load(around.own[<int>GUIDE] + c)
                    unlike = unlike - load(around.rows[<int>GUIDE][k] + at)
                    unlike = reciprocal(splat(1) + unlike * unlike)
                    kappa = kappa * unlike * unlike
                if relative:
                    inverse = reciprocal(lifted + there + splat(gamma) * magnitude(apart))
                    kappa = kappa * inverse * (splat(1) + (there + there) * inverse)
                slope = slope + kappa * apart
                bend = bend + kappa
            slopes = slopes + slope * load(inside + at)
            bends = bends + bend * load(inside + at)
        if scaled:
            slopes = slopes * load(around.own[<int>SCALES] + c)
            bends = bends * load(around.own[<int>SCALES] + c)
        store(gradient + c, slopes)
        store(curvature + c, bends)
        c += LANES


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
    cdef Py_ssize_t index, row, z, packed = max(first - 1, 0)
    cdef bint scaled = scales is not None, guided = guide is not None
    cdef Plane[3 * FIELDS] planes
    for z in range(3 * FIELDS):
        used = (True, scaled, guided)[z // 3]
        planes[z] = new_plane(scratch, rows, columns) if used else planes[0]
    cdef real* inside = scratch.reals(columns)
    cdef real* slopes = scratch.reals(columns)
    cdef real* bends = scratch.reals(columns)
    cdef Neighbours near
    with nogil:
        fill(inside, columns, 1)
        for index in range(first, first + gradient.shape[0]):
            while packed < min(index + 2, slices):
                pack(image, packed, &planes[packed % 3])
                if scaled:
                    pack(scales, packed, &planes[3 * SCALES + packed % 3])
                if guided:
                    pack(guide, packed, &planes[3 * GUIDE + packed % 3])
                packed += 1
            for row in range(rows):
                find_neighbours(planes, slices, index, row, weights, &near)
                # The usual cases are spelled out, so that each is compiled without branches.
                if guided or not relative:
                    differentiate_row(
                        &near, inside, columns, relative, gamma, scaled, guided, slopes, bends
                    )
                elif scaled:
                    differentiate_row(&near, inside, columns, 1, gamma, 1, 0, slopes, bends)
                else:
                    differentiate_row(&near, inside, columns, 1, gamma, 0, 0, slopes, bends)
                memcpy(&gradient[index - first, row, 0], slopes, columns * sizeof(real))
                memcpy(&curvature[index - first, row, 0], bends, columns * sizeof(real))
