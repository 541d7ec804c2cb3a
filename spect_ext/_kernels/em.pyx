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


def penalised_step(
    const real[:, ::1] image, const real[:, ::1] sensitivity, const real[:] floors,
    const real[:, ::1] gradient, const real[:, ::1] curvature, real[:, ::1] stepped,
):
    """Replace `stepped`, the EM step of `image`, by De Pierro's update."""
    cdef Py_ssize_t index, i
    cdef double floor, used, square, linear, constant, root, above, below
    with nogil:
        for index in range(image.shape[0]):
            floor = floors[index]
            # The positive root of square x**2 + linear x = constant, without cancellation.
            for i in range(image.shape[1]):
                used = max(<double>sensitivity[index, i], floor)
                square = 2.0 * curvature[index, i]
                linear = used + gradient[index, i] - square * image[index, i]
                constant = used * stepped[index, i]
                root = sqrt(linear * linear + 4 * square * constant) + fabs(linear)
                above = 2 * constant if linear > 0 else root
                below = root if linear > 0 else 2 * square
                stepped[index, i] = flushed(<real>(above / below))


def momentum_step(
    const real[::1] image, const real[::1] anchor, const real[::1] sensitivity,
    const real[::1] gradient, const real[::1] curvature, real[::1] remembered, real[::1] velocity,
    real[::1] change, real boost, real length, real momentum, real lift, real trust,
):
    """Replace `change` by the next image of a preconditioned descent with momentum.

    The backprojected ratios of all views are taken as remembered + boost * change. The image
    stays within a factor `trust` of `anchor`, and `lift` lets it leave zero.
    """
    cdef Py_ssize_t i
    cdef real ratios, bend, new
    with nogil:
        for i in range(image.shape[0]):
            ratios = remembered[i] + boost * change[i]
            bend = max(sensitivity[i], remembered[i], ratios) / (image[i] + lift) + curvature[i]
            new = (ratios - sensitivity[i] - gradient[i]) / max(bend, <real>FLT_MIN)
            new = image[i] + momentum * velocity[i] + length * new
            new = flushed(min(max(new, anchor[i] / trust), trust * (anchor[i] + 2 * lift)))
            velocity[i] = new - image[i]
            change[i] = new
