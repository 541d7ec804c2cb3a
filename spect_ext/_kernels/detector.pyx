# Between a view's bins and its rays.
#
# The projector keeps PHASES interleaved sets of lines, each as far apart and as wide as the rays,
# and shares a line between bins by overlap. The analytic methods interpolate by Keys' cubic.

from libc.string cimport memcpy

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
    cdef vec position = comb.spread + splat(lowest - floor(lowest))
    cdef vec rounded = rounded_down(
        smaller(larger(position, splat(0.25)), splat(vectors * LANES - 0.25))
    )
    cdef vec fraction = position - (rounded - splat(ROUNDER))
    return Teeth(base, rounded, smaller(larger(fraction, splat(0)), splat(1)))


cdef inline bint on_detector(const Teeth* teeth, const Detector* detector) noexcept nogil:
    return -LANES - 2 < teeth.base < detector.bins + 1


cdef struct Overlap:
    # Lane by lane, the shares of three lines or two bins from base + n on.
    vec rounded, first, second, third
    Py_ssize_t base


cdef inline Py_ssize_t overlaps_in(Py_ssize_t bins, Py_ssize_t capacity) noexcept nogil:
    """Of a view, as [vector of bins or of rays][phase]."""
    return PHASES * vectors_in(max(bins, capacity))


cdef Overlap* new_overlaps(Scratch scratch, Py_ssize_t count) except NULL:
    return <Overlap*>scratch.unset(count * sizeof(Overlap))


cdef void overlaps_of_bins(
    const View* view, double center, Py_ssize_t bins, Overlap* overlaps
) noexcept nogil:
    """A bin is at most sqrt(2) lines wide, so it meets three of each phase."""
    cdef double pitch = 1 / view.s_column, edge
    cdef Py_ssize_t phase, i
    cdef Comb comb
    cdef Teeth teeth
    cdef vec beyond
    for phase in range(PHASES):
        edge = (0.5 - center - ray_position(view, <double>phase / PHASES)) * pitch
        comb = comb_of(edge + 0.5 - 0.5 * view.step, pitch)
        for i in range(vectors_in(bins)):
            teeth = teeth_at(&comb, i * LANES, 2)
            beyond = teeth.fraction + splat(view.step - 1)
            overlaps[i * PHASES + phase] = Overlap(
                teeth.rounded, splat(1) - teeth.fraction, smaller(beyond, splat(1)),
                larger(beyond - splat(1), splat(0)), teeth.base,
            )


cdef void lines_to_bins(
    const real* lines, Py_ssize_t capacity, Span rays, const Overlap* overlaps, Detector* detector
) noexcept nogil:
    """`lines` is [phase][ray], and 0 outside `rays`."""
    cdef Py_ssize_t phase, i
    cdef const Overlap* at
    cdef const real* window
    cdef vec total
    for i in range(vectors_in(detector.bins)):
        total = splat(0)
        for phase in range(PHASES):
            at = overlaps + i * PHASES + phase
            if rays.first - 2 * LANES - 2 < at.base < rays.stop:
                window = lines + phase * capacity + at.base
                total = total + (
                    at.first * look_up(window, 2, at.rounded)
                    + at.second * look_up(window + 1, 2, at.rounded)
                    + at.third * look_up(window + 2, 2, at.rounded)
                )
        store(detector.values + i * LANES, total)


cdef void overlaps_of_lines(
    const View* view, double center, const Detector* detector, Overlap* overlaps
) noexcept nogil:
    """A line meets two bins. Off the detector it gets the zeros before the first."""
    cdef double edge
    cdef Py_ssize_t phase, i
    cdef Comb comb
    cdef Teeth teeth
    cdef Overlap* at
    for phase in range(PHASES):
        edge = center + ray_position(view, <double>phase / PHASES) - 0.5 / view.step
        comb = comb_of(edge, view.s_column)
        for i in range(view.rays.first // LANES, vectors_in(view.rays.stop)):
            teeth, at = teeth_at(&comb, i * LANES, 1), overlaps + i * PHASES + phase
            at.rounded = teeth.rounded
            at.first = smaller((splat(1) - teeth.fraction) * splat(view.step), splat(1))
            at.base = teeth.base if on_detector(&teeth, detector) else -LANES - 2


cdef void bins_to_lines(
    const Detector* detector, Span rays, const Overlap* overlaps, real* lines, Py_ssize_t capacity
) noexcept nogil:
    """The transpose of `lines_to_bins`."""
    cdef Py_ssize_t phase, i
    cdef const Overlap* at
    cdef const real* values = detector.values
    for i in range(rays.first // LANES, vectors_in(rays.stop)):
        for phase in range(PHASES):
            at = overlaps + i * PHASES + phase
            store(
                lines + phase * capacity + i * LANES,
                at.first * look_up(values + at.base, 1, at.rounded)
                + (splat(1) - at.first) * look_up(values + at.base + 1, 1, at.rounded),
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
