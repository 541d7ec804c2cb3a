# Between a view's bins and its rays.
#
# The projector keeps PHASES interleaved sets of lines, each as far apart and as wide as the rays,
# and shares a line between bins by overlap. The analytic methods interpolate by Keys' cubic.

cdef enum:
    PHASES = 3  # fewer leave a ripple between lines and bins


cdef struct Detector:
    real* values  # [layer][bin], with zeros before and after each layer
    Py_ssize_t bins, layers, stride


cdef Detector new_detector(Scratch scratch, Py_ssize_t bins, Py_ssize_t layers) except *:
    cdef Py_ssize_t stride = vectors_in(bins + MARGIN) * LANES
    return Detector(scratch.reals(layers * stride), bins, layers, stride)


cdef inline void read_view(
    Detector* detector, Py_ssize_t layer, const real* first, Py_ssize_t bytes_apart
) noexcept nogil:
    cdef real* values = detector.values + layer * detector.stride
    cdef Py_ssize_t i
    if bytes_apart == sizeof(real):
        memcpy(values, first, detector.bins * sizeof(real))
    else:
        for i in range(detector.bins):
            values[i] = (<const real*>(<const char*>first + i * bytes_apart))[0]


cdef struct Comb:
    # Positions start + i * pitch, taken a vector at a time relative to the vector's lowest.
    double lowest, pitch
    vec spread


cdef inline Comb comb_of(double start, double pitch) noexcept nogil:
    cdef double back = min(pitch, 0.0) * (LANES - 1)
    return Comb(start + back, pitch, lane_numbers() * splat(pitch) - splat(back))


cdef struct Teeth:
    # Each lane's position is base + n + fraction, where `rounded` is n + ROUNDER.
    Py_ssize_t base
    vec rounded, fraction


cdef inline Teeth teeth_at(const Comb* comb, Py_ssize_t i, int vectors) noexcept nogil:
    cdef double lowest = comb.lowest + i * comb.pitch
    cdef Py_ssize_t base = round_down(lowest)
    cdef vec position = comb.spread + splat(lowest - base)
    cdef vec rounded = rounded_down(
        smaller(larger(position, splat(0.25)), splat(vectors * LANES - 0.25))
    )
    cdef vec fraction = position - (rounded - splat(ROUNDER))
    return Teeth(base, rounded, smaller(larger(fraction, splat(0)), splat(1)))


cdef inline bint on_detector(const Teeth* teeth, const Detector* detector) noexcept nogil:
    return -LANES - 2 < teeth.base < detector.bins + 1


cdef void lines_to_bins(
    const real* lines, Py_ssize_t capacity, const View* view, double center, Detector* detector
) noexcept nogil:
    """`lines` is [layer][phase][ray]. A bin is at most sqrt(2) lines wide, so it meets three."""
    cdef double pitch = 1 / view.s_column, edge
    cdef Py_ssize_t phase, i, layer
    cdef Comb comb
    cdef Teeth teeth
    cdef vec beyond
    cdef const real* window
    cdef real* target
    clear(detector.values, detector.layers * detector.stride)
    for phase in range(PHASES):
        edge = (0.5 - center - ray_position(view, <double>phase / PHASES)) * pitch
        comb = comb_of(edge + 0.5 - 0.5 * view.step, pitch)
        for i in range(vectors_in(detector.bins)):
            teeth = teeth_at(&comb, i * LANES, 2)
            if not view.rays.first - 2 * LANES - 2 < teeth.base < view.rays.stop:
                continue
            beyond = teeth.fraction + splat(view.step - 1)
            for layer in range(detector.layers):
                window = lines + (layer * PHASES + phase) * capacity + teeth.base
                target = detector.values + layer * detector.stride + i * LANES
                store(
                    target,
                    load(target)
                    + (splat(1) - teeth.fraction) * look_up(window, 2, teeth.rounded)
                    + smaller(beyond, splat(1)) * look_up(window + 1, 2, teeth.rounded)
                    + larger(beyond - splat(1), splat(0)) * look_up(window + 2, 2, teeth.rounded),
                )


cdef void bins_to_lines(
    const Detector* detector, const View* view, double center, real* lines, Py_ssize_t capacity
) noexcept nogil:
    """The transpose of `lines_to_bins`."""
    cdef double edge
    cdef Py_ssize_t phase, i, ray, layer
    cdef Comb comb
    cdef Teeth teeth
    cdef vec share
    cdef const real* window
    for phase in range(PHASES):
        edge = center + ray_position(view, <double>phase / PHASES) - 0.5 / view.step
        comb = comb_of(edge, view.s_column)
        for i in range(vectors_in(view.rays.stop - view.rays.first)):
            ray = view.rays.first + i * LANES
            teeth = teeth_at(&comb, ray, 1)
            if not on_detector(&teeth, detector):
                continue
            share = smaller((splat(1) - teeth.fraction) * splat(view.step), splat(1))
            for layer in range(detector.layers):
                window = detector.values + layer * detector.stride + teeth.base
                store(
                    lines + (layer * PHASES + phase) * capacity + ray,
                    share * look_up(window, 1, teeth.rounded)
                    + (splat(1) - share) * look_up(window + 1, 1, teeth.rounded),
                )


cdef void interpolate_to_rays(
    const Detector* detector, const View* view, double center, double side,
    real* rays, Py_ssize_t capacity,
) noexcept nogil:
    """Add each layer to rays[layer]; `side` is -1 if the data are of the opposite view."""
    cdef Comb comb = comb_of(center - 0.5 + side * ray_position(view, 0), side * view.s_column)
    cdef Py_ssize_t i, ray, layer
    cdef Teeth teeth
    cdef vec left, low, high, right, cubic
    cdef const real* window
    cdef real* target
    for i in range(vectors_in(view.rays.stop - view.rays.first)):
        ray = view.rays.first + i * LANES
        teeth = teeth_at(&comb, ray, 1)
        if not on_detector(&teeth, detector):
            continue
        for layer in range(detector.layers):
            window = detector.values + layer * detector.stride + teeth.base
            left, low = look_up(window - 1, 1, teeth.rounded), look_up(window, 1, teeth.rounded)
            high = look_up(window + 1, 1, teeth.rounded)
            right = look_up(window + 2, 1, teeth.rounded)
            cubic = splat(3) * (low - high) + right - left
            cubic = cubic * teeth.fraction + (left + high - splat(2) * low - cubic)
            cubic = cubic * teeth.fraction + (high - left)
            target = rays + layer * capacity + ray
            store(target, load(target) + low + splat(0.5) * teeth.fraction * cubic)
