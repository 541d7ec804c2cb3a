# Scratch memory, and one slice laid out for vector loops: aligned rows between zeros.

from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree, PyMem_RawMalloc
from libc.string cimport memset

cdef enum:
    MARGIN = 48  # spare values around every buffer, so that loops need no scalar tail
    ALIGNMENT = 64


cdef class Scratch:
    """Zeroed, aligned buffers that live as long as this object."""

    cdef list blocks

    def __cinit__(self):
        self.blocks = []

    def __dealloc__(self):
        for address in self.blocks or ():
            PyMem_RawFree(<void*><size_t>address)

    cdef void* raw(self, size_t size) except NULL:
        return self.held(<size_t>PyMem_RawCalloc(size + ALIGNMENT, 1), size)

    cdef void* unset(self, size_t size) except NULL:
        """Not zeroed, for a large buffer that is written before it is read."""
        return self.held(<size_t>PyMem_RawMalloc(size + ALIGNMENT), size)

    cdef void* held(self, size_t address, size_t size) except NULL:
        if address == 0:
            raise MemoryError(f"no room for {size} bytes of scratch memory")
        self.blocks.append(address)
        return <void*>(address + ALIGNMENT - address % ALIGNMENT)

    cdef real* reals(self, Py_ssize_t count) except NULL:
        return <real*>self.raw((count + 2 * MARGIN) * sizeof(real)) + MARGIN


cdef struct Span:
    Py_ssize_t first, stop


cdef struct Plane:
    real* values
    Py_ssize_t rows, columns, stride
    Span* occupied  # per row: the columns that matter
    real peak  # the largest `thickness_of`


cdef Plane new_plane(Scratch scratch, Py_ssize_t rows, Py_ssize_t columns) except *:
    cdef Plane plane
    plane.rows, plane.columns, plane.peak = rows, columns, 0
    plane.stride = (vectors_in(columns + 4) + 1) * LANES
    plane.values = scratch.reals(rows * plane.stride)
    plane.occupied = <Span*>scratch.raw(rows * sizeof(Span))
    return plane


cdef inline real* row_of(const Plane* plane, Py_ssize_t row) noexcept nogil:
    return plane.values + row * plane.stride


cdef inline Span union_of(Span a, Span b) noexcept nogil:
    if a.stop <= a.first:
        return b
    if b.stop <= b.first:
        return a
    return Span(min(a.first, b.first), max(a.stop, b.stop))


cdef inline void transpose(
    const real* source, Py_ssize_t apart, Py_ssize_t rows, Py_ssize_t columns,
    real* target, Py_ssize_t target_apart, bint add,
) noexcept nogil:
    """Write or add the source's columns to the target's rows."""
    cdef Py_ssize_t tiled_rows = rows - rows % LANES, tiled_columns = columns - columns % 4
    cdef Py_ssize_t band, tile, row, column, i
    cdef vec[4] turned
    cdef real* at
    for band in range(rows // LANES):
        for tile in range(columns // 4):
            load_columns(source + band * LANES * apart + 4 * tile, apart, turned)
            for i in range(4):
                at = target + (4 * tile + i) * target_apart + band * LANES
                store(at, load(at) + turned[i] if add else turned[i])
    for row in range(0 if tiled_columns < columns else tiled_rows, rows):
        for column in range(tiled_columns if row < tiled_rows else 0, columns):
            at = target + column * target_apart + row
            at[0] = at[0] + source[row * apart + column] if add else source[row * apart + column]


cdef inline void copy_line(const real* source, Py_ssize_t count, real* target) noexcept nogil:
    """For a short line, whose copy takes less time than a call to `memcpy`."""
    cdef Py_ssize_t i
    for i in range(count // LANES):
        store(target + i * LANES, load_once(source + i * LANES))
    for i in range(count - count % LANES, count):
        target[i] = source[i]


cdef void copy_rows(
    const real* source, Py_ssize_t down, Py_ssize_t across, Py_ssize_t rows, Py_ssize_t columns,
    real* target, Py_ssize_t apart,
) noexcept nogil:
    """The source's rows and columns are `down` and `across` values apart."""
    cdef Py_ssize_t row, column
    if across == 1:
        for row in range(rows):
            copy_line(source + row * down, columns, target + row * apart)
    elif down == 1:
        transpose(source, across, columns, rows, target, apart, False)
    else:
        for row in range(rows):
            for column in range(columns):
                target[row * apart + column] = source[row * down + column * across]


cdef inline Span non_zero(const real* line, Py_ssize_t columns) noexcept nogil:
    cdef Py_ssize_t first = 0, stop = columns
    while first < stop and all_zero(load(line + first)):
        first += LANES
    if first >= stop:
        return Span(0, 0)
    while all_zero(load(line + stop - LANES)):
        stop -= LANES
    while line[first] == 0:
        first += 1
    while line[stop - 1] == 0:
        stop -= 1
    return Span(first, stop)


cdef void pack(const real[:, :, :] images, Py_ssize_t index, Plane* plane) noexcept nogil:
    """Copy one slice in, and note where it is not zero."""
    cdef Py_ssize_t row, size = sizeof(real)
    copy_rows(
        &images[index, 0, 0], images.strides[1] // size, images.strides[2] // size,
        plane.rows, plane.columns, plane.values, plane.stride,
    )
    for row in range(plane.rows):
        plane.occupied[row] = non_zero(row_of(plane, row), plane.columns)


cdef void find_peak(Plane* plane) noexcept nogil:
    cdef Py_ssize_t i, row
    cdef Span columns
    cdef vec value, most = splat(0)
    for row in range(plane.rows):
        columns = plane.occupied[row]
        for i in range(vectors_in(columns.stop - columns.first)):
            value = load(row_of(plane, row) + columns.first + i * LANES)
            most = larger(thickness_of(value), most)
    plane.peak = largest_lane(most)


cdef inline void add_to(real* target, const real* source, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        target[i] += source[i]


cdef void put_rows(
    const real* source, Py_ssize_t apart, Py_ssize_t rows, Py_ssize_t columns,
    real* target, Py_ssize_t down, Py_ssize_t across, bint add,
) noexcept nogil:
    """The target's rows and columns are `down` and `across` values apart, and one of those is 1."""
    cdef Py_ssize_t row, first = 0
    if across == 1 and not add:
        copy_rows(source, apart, 1, rows, columns, target, down)
    elif across == 1:
        for row in range(rows):
            add_to(target + row * down, source + row * apart, columns)
    else:
        while first < columns:  # a few of the target's lines at a time, which stay in the cache
            transpose(
                source + first, apart, rows, min(8, columns - first), target + first * across,
                across, add,
            )
            first += 8


cdef void drain(
    Plane* plane, real[:, :, :] images, Py_ssize_t index, bint add=True
) noexcept nogil:
    """Add or write the plane to a slice whose rows or columns are contiguous, and clear it."""
    cdef Py_ssize_t size = sizeof(real)
    put_rows(
        plane.values, plane.stride, plane.rows, plane.columns,
        &images[index, 0, 0], images.strides[1] // size, images.strides[2] // size, add,
    )
    clear(plane.values, plane.rows * plane.stride)


cdef inline void clear(real* values, Py_ssize_t count) noexcept nogil:
    memset(values, 0, count * sizeof(real))


def lanes():
    """The values in a vector."""
    return LANES


cdef void turn(
    const real* source, Py_ssize_t apart, Py_ssize_t rows, Py_ssize_t columns,
    real* target, Py_ssize_t target_apart,
) noexcept nogil:
    transpose(source, apart, rows, columns, target, target_apart, False)


def transposed(const real[:, ::1] source, real[:, ::1] out):
    """Write the transpose of as much of `source` as fits to the corner of `out`."""
    cdef Py_ssize_t rows = min(source.shape[0], out.shape[1]), first = 0
    cdef Py_ssize_t columns = min(source.shape[1], out.shape[0])
    with nogil:
        while first < columns:  # in bands that stay in the cache
            turn(
                &source[0, first], source.shape[1], rows, min(64, columns - first),
                &out[first, 0], out.shape[1],
            )
            first += 64
