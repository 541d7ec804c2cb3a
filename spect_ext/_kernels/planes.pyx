# Scratch memory, and one slice laid out for vector loops: aligned rows between zeros.

from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

cdef enum:
    MARGIN = 32  # spare values around every buffer, so that loops need no scalar tail
    ALIGNMENT = 64
    TILE = 16


cdef class Scratch:
    """Zeroed, aligned buffers that live as long as this object."""

    cdef list blocks

    def __cinit__(self):
        self.blocks = []

    def __dealloc__(self):
        for address in self.blocks or ():
            PyMem_RawFree(<void*><size_t>address)

    cdef void* raw(self, size_t size) except NULL:
        cdef size_t address = <size_t>PyMem_RawCalloc(size + ALIGNMENT, 1)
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
    Span* occupied  # per row: whole vectors that hold all its non-zero values
    real peak  # the largest magnitude


cdef Plane new_plane(Scratch scratch, Py_ssize_t rows, Py_ssize_t columns) except *:
    cdef Plane plane
    plane.rows, plane.columns, plane.peak = rows, columns, 0
    plane.stride = (vectors_in(columns) + 2) * LANES
    plane.values = scratch.reals(rows * plane.stride)
    plane.occupied = <Span*>scratch.raw(rows * sizeof(Span))
    return plane


cdef inline real* row_of(const Plane* plane, Py_ssize_t row) noexcept nogil:
    return plane.values + row * plane.stride


cdef inline Span whole_vectors(Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
    if stop <= first:
        return Span(0, 0)
    return Span(first - first % LANES, vectors_in(stop) * LANES)


cdef inline Span union_of(Span a, Span b) noexcept nogil:
    if a.stop <= a.first:
        return b
    if b.stop <= b.first:
        return a
    return Span(min(a.first, b.first), max(a.stop, b.stop))


cdef void pack(const real[:, :, :] images, Py_ssize_t index, Plane* plane) noexcept nogil:
    """Copy one slice in, and note where it is not zero."""
    cdef Py_ssize_t tile, row, column, first, stop
    cdef real* line
    if images.strides[2] == sizeof(real):
        for row in range(plane.rows):
            memcpy(row_of(plane, row), &images[index, row, 0], plane.columns * sizeof(real))
    else:
        for tile in range(parts_in(plane.columns, TILE)):
            for row in range(plane.rows):
                line = row_of(plane, row)
                for column in range(tile * TILE, min((tile + 1) * TILE, plane.columns)):
                    line[column] = images[index, row, column]
    for row in range(plane.rows):
        line = row_of(plane, row)
        first, stop = 0, plane.columns
        while first < stop and line[first] == 0:
            first += 1
        while first < stop and line[stop - 1] == 0:
            stop -= 1
        plane.occupied[row] = whole_vectors(first, stop)


cdef void find_peak(Plane* plane) noexcept nogil:
    cdef Py_ssize_t i
    cdef vec value, most = splat(0)
    cdef real[16] lanes
    for i in range(plane.rows * plane.stride // LANES):
        value = load(plane.values + i * LANES)
        most = larger(value * value, most)
    store(lanes, most)
    plane.peak = 0
    for i in range(LANES):
        plane.peak = max(plane.peak, <real>sqrt(lanes[i]))


cdef void drain(Plane* plane, real[:, :, :] images, Py_ssize_t index) noexcept nogil:
    """Add the plane to one slice, and clear it."""
    cdef Py_ssize_t tile, row, column
    cdef real* line
    cdef real* target
    if images.strides[2] == sizeof(real):
        for row in range(plane.rows):
            line, target = row_of(plane, row), &images[index, row, 0]
            for column in range(plane.columns):
                target[column] += line[column]
    else:
        for tile in range(parts_in(plane.columns, TILE)):
            for row in range(plane.rows):
                line = row_of(plane, row)
                for column in range(tile * TILE, min((tile + 1) * TILE, plane.columns)):
                    images[index, row, column] += line[column]
    clear(plane.values, plane.rows * plane.stride)


cdef inline void clear(real* values, Py_ssize_t count) noexcept nogil:
    memset(values, 0, count * sizeof(real))
