# The shadows that columns of voxels cast on a detector's bins, with slices as the innermost axis.

cdef struct Shadow:
    # What a pixel or a slice covers of the detector.
    Span cells
    real* shares


cdef struct Column:
    Py_ssize_t offset  # in the volume
    Shadow shadow
    real[2] parts  # for the nearer and the further plane
    real magnification


cdef struct Strip:
    # The columns between two planes.
    Column* columns
    real* shares
    Py_ssize_t count
    Span bins


cdef inline double ramp_integral(double x) noexcept nogil:
    """Of a ramp that rises from 0 to 1 between -1/2 and 1/2."""
    cdef double risen = min(max(x + 0.5, 0.0), 1.0)
    return 0.5 * risen * risen + max(x - 0.5, 0.0)


cdef inline double covered(double x, double width, bint smooth) noexcept nogil:
    """How much of a box around 0 lies below x."""
    if smooth:
        return ramp_integral(x + 0.5 * width) - ramp_integral(x - 0.5 * width)
    return min(max(x + 0.5 * width, 0.0), width)


cdef inline Shadow shadow_of(
    double middle, double width, bint smooth, Py_ssize_t cells, real* shares
) noexcept nogil:
    """A box's overlaps with the cells. If `smooth`, a box of one cell blurs it, which keeps its
    centroid exact."""
    cdef double half = 0.5 * (width + smooth), per_width = 1 / width, below, above
    cdef Py_ssize_t first = <Py_ssize_t>min(max(middle - half, 0.0), <double>cells)
    cdef Py_ssize_t stop = <Py_ssize_t>min(max(middle + half + 1, 0.0), <double>cells), cell
    below = covered(first - middle, width, smooth)
    for cell in range(first, stop):
        above = covered(cell + 1 - middle, width, smooth)
        shares[cell - first] = <real>(max(above - below, 0.0) * per_width)
        below = above
    return Shadow(Span(first, stop), shares)


cdef void spread_strip(
    const Strip* strip, const real* volume, Py_ssize_t depth, bint inverse_square,
    real* nearer, real* further,
) noexcept nogil:
    cdef Py_ssize_t i, cell, z
    cdef Column column
    cdef real share
    cdef vec value, to_nearer, to_further
    for i in range(strip.count):
        column = strip.columns[i]
        for cell in range(column.shadow.cells.first, column.shadow.cells.stop):
            share = column.shadow.shares[cell - column.shadow.cells.first]
            share = share * column.magnification if inverse_square else share
            to_nearer, to_further = splat(share * column.parts[0]), splat(share * column.parts[1])
            z = 0
            while z < depth:
                value = load(volume + column.offset + z)
                add_vector(nearer + cell * depth + z, to_nearer * value)
                add_vector(further + cell * depth + z, to_further * value)
                z += LANES


cdef void collect_strip(
    const Strip* strip, real* volume, Py_ssize_t depth, bint inverse_square,
    const real* nearer, const real* further,
) noexcept nogil:
    """The transpose of `spread_strip`."""
    cdef Py_ssize_t i, cell, z
    cdef Column column
    cdef real share
    cdef vec of_nearer, of_further
    for i in range(strip.count):
        column = strip.columns[i]
        for cell in range(column.shadow.cells.first, column.shadow.cells.stop):
            share = column.shadow.shares[cell - column.shadow.cells.first]
            share = share * column.magnification if inverse_square else share
            of_nearer, of_further = splat(share * column.parts[0]), splat(share * column.parts[1])
            z = 0
            while z < depth:
                add_vector(
                    volume + column.offset + z,
                    of_nearer * load(nearer + cell * depth + z)
                    + of_further * load(further + cell * depth + z),
                )
                z += LANES
