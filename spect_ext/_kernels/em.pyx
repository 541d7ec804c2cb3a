# The element-wise steps of expectation maximisation, as loops that the compiler vectorises.

from libc.float cimport FLT_MIN


cdef inline real flushed(real value) noexcept nogil:
    """Values that fade toward zero would turn subnormal, which slows every later step."""
    return value if value > <real>(1e6 * FLT_MIN) else 0


def count_ratio(const real[:, :, :] counts, real[:, :, ::1] expected):
    """Replace `expected` by counts / expected, or by 0 where nothing is expected."""
    cdef Py_ssize_t view, index, i
    cdef real* line
    with nogil:
        for view in range(counts.shape[0]):
            for index in range(counts.shape[1]):
                line = &expected[view, index, 0]
                for i in range(counts.shape[2]):
                    line[i] = counts[view, index, i] / line[i] if flushed(line[i]) > 0 else 0


def em_step(
    const real[:, ::1] image, const real[:, ::1] sensitivity, const real[:] floors,
    real[:, ::1] ratios,
):
    """Replace the backprojected `ratios` by the next image, each as (slices, pixels).

    Below its slice's floor, a pixel's sensitivity is topped up with counts that agree
    with its present value, which shortens its step.
    """
    cdef Py_ssize_t index, i
    cdef real floor, used
    with nogil:
        for index in range(image.shape[0]):
            floor = floors[index]
            for i in range(image.shape[1]):
                used = max(sensitivity[index, i], floor)
                ratios[index, i] = flushed(
                    image[index, i] * ((ratios[index, i] + (used - sensitivity[index, i])) / used)
                )


cdef inline void pull_toward(
    const real* own, const real* other, Py_ssize_t count, real weight, bint relative, real gamma,
    real* stiffness, real* pull,
) noexcept nogil:
    """Add one neighbour's parabola. Its weight is the potential's slope over the difference."""
    cdef Py_ssize_t c
    cdef real kappa, spread
    for c in range(count):
        kappa = weight
        if relative:
            spread = own[c] + other[c] + gamma * <real>fabs(own[c] - other[c]) + <real>1e-18
            kappa = weight * (1 + 2 * other[c] / spread) / spread
        stiffness[c] += kappa
        pull[c] += kappa * (own[c] + other[c])


def penalised_step(
    const real[:, :, ::1] image, Py_ssize_t first, const real[:, :, ::1] sensitivity,
    const real[:] floors, const real[:, :, ::1] neighbours, bint relative, real gamma,
    real[:, :, ::1] stepped,
):
    """Replace `stepped`, the EM step of the slices from `first` on, by De Pierro's update.

    neighbours[1 + dz, 1 + dy, 1 + dx] is that neighbour's weight in the penalty.
    """
    cdef Scratch scratch = Scratch()
    cdef Py_ssize_t rows = image.shape[1], columns = image.shape[2], index, row, z, y, dx, c, skip
    cdef real* stiffness = scratch.reals(columns)
    cdef real* pull = scratch.reals(columns)
    cdef real weight
    cdef double used, square, linear, constant, root
    with nogil:
        for index in range(stepped.shape[0]):
            for row in range(rows):
                clear(stiffness, columns)
                clear(pull, columns)
                for z in range(max(first + index - 1, 0), min(first + index + 2, image.shape[0])):
                    for y in range(max(row - 1, 0), min(row + 2, rows)):
                        for dx in range(-1, 2):
                            weight = neighbours[1 + z - first - index, 1 + y - row, 1 + dx]
                            skip = dx < 0
                            if weight > 0:
                                pull_toward(
                                    &image[first + index, row, 0] + skip,
                                    &image[z, y, 0] + skip + dx, columns - (dx != 0),
                                    weight, relative, gamma, stiffness + skip, pull + skip,
                                )
                # The positive root of square x**2 + linear x = constant, without cancellation.
                for c in range(columns):
                    used = max(sensitivity[index, row, c], floors[index])
                    square, linear = 2.0 * stiffness[c], used - pull[c]
                    constant = used * stepped[index, row, c]
                    root = sqrt(linear * linear + 4 * square * constant) + fabs(linear)
                    stepped[index, row, c] = flushed(
                        <real>(2 * constant / root if linear > 0 else root / (2 * square))
                    )
