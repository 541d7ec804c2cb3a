# A view's rays, and their walk through the attenuation map.
#
# Rays are one pixel apart along the rows, so a whole row meets them at one fractional shift:
# interpolation is two plain vector loads with scalar weights, for one slice as for many.
# Views that run more along the rows than across them get the image transposed.

cdef enum:
    BATCH = 4  # views that walk together, so that a large image is read once for them all


cdef struct View:
    # Change per column and per row of s, along the detector, and of t, toward the camera.
    double s_column, s_row, t_column, t_row
    double axis_row, axis_column
    double radius  # t of the collimator's face
    double slope  # columns per row
    double step  # length of a ray within a row
    Py_ssize_t origin  # index of the ray through column 0 at the axis' row
    Span rays  # those that can touch the image


cdef struct Crossing:
    # Column c lies between rays `ray + c` and `ray + c + 1`, `share` of the way.
    Py_ssize_t ray
    real share


cdef inline Py_ssize_t ray_origin(double axis_row, Py_ssize_t rows) noexcept nogil:
    return <Py_ssize_t>max(fabs(axis_row), fabs(rows - 1 - axis_row)) + 4


cdef Py_ssize_t ray_capacity(const double[:, ::1] table, const Plane* plane) noexcept nogil:
    """The length of an array with a value per ray, for any view of the table."""
    return vectors_in(plane.columns + 2 * ray_origin(table[0, 4], plane.rows) + MARGIN) * LANES


cdef View view_from(const double[:, ::1] table, Py_ssize_t i, const Plane* plane) noexcept nogil:
    cdef View view
    view.s_column, view.s_row = table[i, 0], table[i, 1]
    view.t_column, view.t_row = table[i, 2], table[i, 3]
    view.axis_row, view.axis_column, view.radius = table[i, 4], table[i, 5], table[i, 6]
    view.slope = view.s_row / view.s_column
    view.step = 1 / fabs(view.s_column)
    view.origin = ray_origin(view.axis_row, plane.rows)
    cdef Py_ssize_t top = crossing(&view, 0).ray, bottom = crossing(&view, plane.rows - 1).ray
    view.rays = Span(min(top, bottom) - 1, max(top, bottom) + plane.columns + 2)
    return view


cdef inline double shift_of(const View* view, Py_ssize_t row) noexcept nogil:
    return (row - view.axis_row) * view.slope


cdef inline Crossing crossing(const View* view, Py_ssize_t row) noexcept nogil:
    cdef double shift = shift_of(view, row)
    cdef Py_ssize_t whole = round_down(shift)
    return Crossing(view.origin + whole, <real>(shift - whole))


cdef inline double ray_position(const View* view, double ray) noexcept nogil:
    """s of a ray, from the axis."""
    return (ray - view.origin - view.axis_column) * view.s_column


cdef inline Py_ssize_t row_from_camera(
    const View* view, Py_ssize_t count, const Plane* plane
) noexcept nogil:
    return count if view.t_row < 0 else plane.rows - 1 - count


cdef inline vec blend(const real* pair, vec first, vec second) noexcept nogil:
    return first * load(pair) + second * load(pair + 1)


cdef inline Span touched_rays(Span columns) noexcept nogil:
    """Pixels touch one more ray than there are of them."""
    return Span(columns.first, columns.stop + LANES * (columns.stop > columns.first))


cdef void grow_along_row(const View* view, double rate, real* values) noexcept nogil:
    """Multiply each ray's value by exp(rate * t) at the axis' row."""
    cdef Py_ssize_t ray = view.rays.first
    cdef vec column
    while ray < view.rays.stop:
        column = lane_numbers() + splat(ray - view.origin - view.axis_column)
        store(values + ray, load(values + ray) * any_exp(column * splat(rate * view.t_column)))
        ray += LANES


cdef inline double rate_per_row(const View* view, double rate) noexcept nogil:
    """The change of rate * t along a ray from one row to the next."""
    return rate * (view.t_row - view.t_column * view.slope)


cdef inline void transmit(
    const View* view, const Plane* attenuation, double scale, Py_ssize_t row, Crossing at,
    Span wanted, real* transmission, real* weights,
) noexcept nogil:
    """Take each ray's `transmission` through one more row, away from the camera.

    weights[c] becomes the share of ray `at.ray + c`'s photons from this row that arrive,
    at least for the rays that touch the `wanted` columns.
    """
    cdef Span body = touched_rays(attenuation.occupied[row])
    cdef Span rays = touched_rays(wanted)
    cdef const real* mu = row_of(attenuation, row) - 1
    cdef real* passing = transmission + at.ray
    cdef vec before = splat(at.share * view.step * scale)
    cdef vec after = splat(view.step * scale) - before
    cdef vec depth, entering, weight, kept, thin
    cdef Py_ssize_t c = rays.first
    while c < min(body.first, rays.stop):
        store(weights + c, load(passing + c))
        c += LANES
    c = max(body.stop, rays.first)
    while c < rays.stop:
        store(weights + c, load(passing + c))
        c += LANES

    c = body.first
    if attenuation.peak * view.step * scale <= 0.25:
        while c < body.stop:
            depth = blend(mu + c, before, after)
            entering = load(passing + c)
            weight = entering * thin_escape(depth)
            store(weights + c, weight)
            store(passing + c, entering - depth * weight)
            c += LANES
        return
    while c < body.stop:
        depth = blend(mu + c, before, after)
        entering = load(passing + c)
        kept = any_exp(-depth)
        thin = where_less(depth * depth, splat(0.0625), splat(1), splat(0))
        weight = thin * thin_escape(thin * depth) + (splat(1) - thin) * (
            (splat(1) - kept) / (depth + thin)
        )
        store(weights + c, entering * weight)
        store(passing + c, entering * kept)
        c += LANES


cdef inline void deepen(
    const View* view, const Plane* attenuation, double scale, Py_ssize_t row, Crossing at,
    Span rays, real* depths, real* middles,
) noexcept nogil:
    """Add one row to each ray's optical depth; middles[c] is the depth half-way through it."""
    cdef const real* mu = row_of(attenuation, row) - 1
    cdef real* passing = depths + at.ray
    cdef vec before = splat(0.5 * at.share * view.step * scale)
    cdef vec after = splat(0.5 * view.step * scale) - before
    cdef vec half, middle
    cdef Py_ssize_t c = rays.first
    while c < rays.stop:
        half = blend(mu + c, before, after)
        middle = load(passing + c) + half
        store(middles + c, middle)
        store(passing + c, middle + half)
        c += LANES


cdef inline void fill(real* values, Py_ssize_t count, real value) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        values[i] = value
