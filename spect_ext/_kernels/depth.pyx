# The attenuation between each pixel and the camera, view by view.


cdef inline void deepen(
    const View* view, const Plane* attenuation, double scale, Py_ssize_t row, Crossing at,
    Span rays, real* depths, real* middles,
) noexcept nogil:
    """Add one row to each ray's optical depth; middles[c] is the depth half-way through it."""
    cdef const real* mu = row_of(attenuation, row) - 1
    cdef real* passing = depths + at.ray
    cdef real length = <real>(0.5 * view.step * scale)
    cdef vec before = splat(length * at.share), after = splat(length) - before, half, middle
    cdef Py_ssize_t c = rays.first
    while c < rays.stop:
        half = blend(mu + c, before, after)
        middle = load(passing + c) + half
        store(middles + c, middle)
        store(passing + c, middle + half)
        c += LANES


cdef inline void rays_to_pixels(
    const real* rays, Crossing at, Py_ssize_t columns, real* pixels
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(vectors_in(columns)):
        store(pixels + i * LANES, between(rays + i * LANES, splat(at.share)))


def divergent_beam(
    const real[:, :, :] attenuation, double scale, const double[:, ::1] table,
    const Py_ssize_t[:] views, real[:, :, :, :] out,
):
    """Add the optical depths to out[views], as (views, slices, rows, columns)."""
    cdef Scratch scratch = Scratch()
    cdef Plane mu = new_plane(scratch, out.shape[2], out.shape[3])
    cdef Plane result = new_plane(scratch, mu.rows, mu.columns)
    cdef Py_ssize_t capacity = ray_capacity(table, mu.rows, mu.columns), index, i, step, row
    cdef real* depths = scratch.reals(capacity)
    cdef real* middles = scratch.reals(mu.stride)
    cdef View view
    cdef Crossing at
    with nogil:
        for index in range(out.shape[1]):
            pack(attenuation, index, &mu)
            for i in range(views.shape[0]):
                view = view_from(table, i, mu.rows, mu.columns)
                clear(depths, capacity)
                for step in range(mu.rows):
                    row = row_from_camera(&view, step, mu.rows)
                    at = crossing(&view, row)
                    deepen(&view, &mu, scale, row, at, Span(0, mu.columns + 1), depths, middles)
                    rays_to_pixels(middles, at, mu.columns, row_of(&result, row))
                drain(&result, out[views[i]], index)
