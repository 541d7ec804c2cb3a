# The priors' sums over each voxel's neighbours.

cdef struct Neighbours:
    # The rows around one row, itself included, and the weights of the three nearest in each.
    int count
    const real* rows[9]
    real weights[9][3]


cdef inline void find_neighbours(
    const Plane* planes, Py_ssize_t slices, Py_ssize_t index, Py_ssize_t row,
    const real[:, :, ::1] weights, Neighbours* found,
) noexcept nogil:
    """Slice z is in planes[z % 3]."""
    cdef Py_ssize_t z, y, dx
    found.count = 0
    for z in range(max(index - 1, 0), min(index + 2, slices)):
        for y in range(max(row - 1, 0), min(row + 2, planes.rows)):
            if weights[1 + z - index, 1 + y - row, 0] > 0:
                found.rows[found.count] = row_of(&planes[z % 3], y)
                for dx in range(3):
                    found.weights[found.count][dx] = weights[1 + z - index, 1 + y - row, dx]
                found.count += 1


cdef inline void differentiate_row(
    const real* own, const Neighbours* around, const real* inside, Py_ssize_t columns,
    bint relative, real gamma, real* gradient, real* curvature,
) noexcept nogil:
    cdef vec here, lifted, there, apart, kappa, inverse, slope, bend, slopes, bends
    cdef Py_ssize_t c = 0
    cdef int k, dx
    while c < columns:
        here = load(own + c)
        lifted = here + splat(1e-18)
        slopes = bends = splat(0)
        for dx in range(3):
            slope = bend = splat(0)
            for k in range(around.count):
                there = load(around.rows[k] + c + dx - 1)
                apart = here - there
                kappa = splat(around.weights[k][dx])
                if relative:
                    inverse = reciprocal(lifted + there + splat(gamma) * magnitude(apart))
                    kappa = kappa * inverse * (splat(1) + (there + there) * inverse)
                slope = slope + kappa * apart
                bend = bend + kappa
            slopes = slopes + slope * load(inside + c + dx - 1)
            bends = bends + bend * load(inside + c + dx - 1)
        store(gradient + c, slopes)
        store(curvature + c, bends)
        c += LANES


def prior_derivatives(
    const real[:, :, :] image, Py_ssize_t first, const real[:, :, ::1] weights,
    bint relative, real gamma, real[:, :, ::1] gradient, real[:, :, ::1] curvature,
):
    """Write them for the slices from `first` on; weights[1 + dz, 1 + dy, 1 + dx] is a pair's."""
    cdef Scratch scratch = Scratch()
    cdef Py_ssize_t slices = image.shape[0], rows = image.shape[1], columns = image.shape[2]
    cdef Py_ssize_t index, row, z, packed = max(first - 1, 0)
    cdef Plane[3] planes
    for z in range(3):
        planes[z] = new_plane(scratch, rows, columns)
    cdef real* inside = scratch.reals(columns)
    cdef real* slopes = scratch.reals(columns)
    cdef real* bends = scratch.reals(columns)
    cdef const real* own
    cdef Neighbours around
    with nogil:
        fill(inside, columns, 1)
        for index in range(first, first + gradient.shape[0]):
            while packed < min(index + 2, slices):
                pack(image, packed, &planes[packed % 3])
                packed += 1
            for row in range(rows):
                find_neighbours(planes, slices, index, row, weights, &around)
                own = row_of(&planes[index % 3], row)
                if relative:
                    differentiate_row(own, &around, inside, columns, True, gamma, slopes, bends)
                else:
                    differentiate_row(own, &around, inside, columns, False, gamma, slopes, bends)
                memcpy(&gradient[index - first, row, 0], slopes, columns * sizeof(real))
                memcpy(&curvature[index - first, row, 0], bends, columns * sizeof(real))
