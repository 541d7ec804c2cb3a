# Novikov's backprojection: the sum over views of d/ds (exp(E) data(s)).
#
# E is the depth to the camera less half the whole ray's, so the opposite view has -E.
# The tables hold it to the base 2.

from libc.math cimport log, pow

cdef enum:
    # What each pair of opposite views keeps per ray. The near camera is on row 0's side.
    EXPONENT, MIDDLE, TERM, NEAR, NEAR_SLOPE, FAR, FAR_SLOPE, TABLES


cdef enum:
    AIR_ROWS = 8  # a ray in air keeps its term for so many


cdef struct Opposites:
    # BATCH pairs of views. They share every loop, which hides its latency.
    View[BATCH] views
    Crossing* crossings  # [row][pair]
    real* tables  # [pair][table][ray]
    Py_ssize_t capacity
    double scale  # from the map to half its depth per pixel
    real[BATCH] lengths  # that times a ray's within a row
    # A slope is `across` times: its neighbours' difference, plus `along` times its own depth.
    real[BATCH] across, along


cdef struct Stretch:
    # The aligned vectors of each pair's tables that cover some columns of a row.
    Py_ssize_t length
    Py_ssize_t[BATCH] columns  # the first
    real* tables[BATCH]


cdef inline Stretch stretch_of(const Opposites* pairs, Py_ssize_t row, Span columns) noexcept nogil:
    cdef Stretch stretch
    cdef Py_ssize_t ray, first
    cdef int slot
    stretch.length = vectors_in(columns.stop - columns.first + LANES - 1) * LANES
    for slot in range(BATCH):
        ray = pairs.crossings[row * BATCH + slot].ray
        first = (ray + columns.first) & -LANES
        stretch.columns[slot] = first - ray
        stretch.tables[slot] = pairs.tables + slot * TABLES * pairs.capacity + first
    return stretch


cdef inline void cross_map(
    const Opposites* pairs, const Plane* mu, Py_ssize_t row, Span rays
) noexcept nogil:
    """Add a row's depth to each exponent, and note its middle."""
    cdef Stretch stretch = stretch_of(pairs, row, rays)
    cdef Py_ssize_t c = 0, middles = MIDDLE * pairs.capacity
    cdef const real* sources[BATCH]
    cdef vec[BATCH] before, after
    cdef vec half, middle
    cdef real* exponents
    cdef int slot
    for slot in range(BATCH):
        sources[slot] = row_of(mu, row) + stretch.columns[slot] - 1
        before[slot] = splat(pairs.lengths[slot] * pairs.crossings[row * BATCH + slot].share)
        after[slot] = splat(pairs.lengths[slot]) - before[slot]
        exponents = stretch.tables[slot]  # the end lanes need a neighbour from beyond the map
        exponents[middles - 1] = (exponents - 1)[0]
        exponents[middles + stretch.length] = exponents[stretch.length]
    while c < stretch.length:
        for slot in range(BATCH):
            exponents = stretch.tables[slot] + c
            half = blend(sources[slot] + c, before[slot], after[slot])
            middle = load(exponents) + half
            store(exponents + middles, middle)
            store(exponents, middle + half)
        c += LANES


cdef void differentiate(
    const Opposites* pairs, const Stretch* given, Py_ssize_t middles
) noexcept nogil:
    """The product rule for both views, with the exponents in the table `middles`."""
    cdef Stretch stretch = given[0]
    cdef Py_ssize_t c = 0, capacity = pairs.capacity
    cdef Series series = series_of_two()
    cdef vec[2] exponents
    cdef Exponentials[2] gains
    cdef vec slope, near, far
    cdef const real* middle
    cdef real* at
    cdef int two, i
    while c < stretch.length:
        for two in range(BATCH // 2):  # more at once would push the series out of the registers
            for i in range(2):
                exponents[i] = load_once(stretch.tables[2 * two + i] + c + middles * capacity)
            for i in range(2):
                gains[i] = powers_of_two(exponents[i], &series)
            for i in range(2):
                at = stretch.tables[2 * two + i] + c
                middle = at + middles * capacity
                slope = load(middle + 1) - load(middle - 1)
                slope = slope + splat(pairs.along[2 * two + i]) * (load(at) - load(middle))
                near = load(at + NEAR_SLOPE * capacity) + slope * load(at + NEAR * capacity)
                far = load(at + FAR_SLOPE * capacity) + slope * load(at + FAR * capacity)
                store(at + TERM * capacity, near * gains[i].rising + far * gains[i].falling)
        c += LANES


cdef struct Series:
    vec rounder
    vec[2 * EXP_TERMS] terms


cdef inline Series series_of_two() noexcept nogil:
    cdef Series series
    cdef int power
    series.rounder = in_register(splat(ROUNDER))
    for power in range(2 * EXP_TERMS):
        series.terms[power] = in_register(splat(INVERSE_FACTORIAL[power] * pow(log(2), power)))
    return series


cdef inline Exponentials powers_of_two(vec x, const Series* series) noexcept nogil:
    """2**x and 2**-x, as in `both_exps`."""
    cdef vec rounded = x + series.rounder, rest = x - (rounded - series.rounder)
    cdef vec even = series.terms[2 * EXP_TERMS - 2], odd = series.terms[2 * EXP_TERMS - 1]
    cdef int term
    for term in range(2, EXP_TERMS + 1):
        even = even * (rest * rest) + series.terms[2 * (EXP_TERMS - term)]
        odd = odd * (rest * rest) + series.terms[2 * (EXP_TERMS - term) + 1]
    return Exponentials(
        times_power_of_two(even + odd * rest, rounded),
        over_power_of_two(even - odd * rest, rounded),
    )


cdef inline Span changing_rays(const Span* spans, Py_ssize_t row) noexcept nogil:
    """A ray's term changes only near the map in this row or the last, and is kept elsewhere."""
    cdef Span columns = union_of(spans[row], spans[max(row - 1, 0)])
    if columns.stop <= columns.first:
        return columns
    return Span(columns.first - 2, columns.stop + 3)


cdef void find_matter(const Plane* mu, double scale, Span* matter) noexcept nogil:
    """Each row without the air at its ends. Double precision takes nothing for air."""
    cdef real air = 0 if sizeof(real) == sizeof(double) else min(0.01 * mu.peak, 4e-4 / scale)
    cdef Py_ssize_t row
    cdef const real* line
    cdef Span span
    for row in range(mu.rows):
        line, span = row_of(mu, row), mu.occupied[row]
        while span.first < span.stop and fabs(line[span.first]) <= air:
            span.first += 1
        while span.first < span.stop and fabs(line[span.stop - 1]) <= air:
            span.stop -= 1
        matter[row] = span


cdef bint plan_renewals(
    const Plane* mu, const Span* matter, const Plane* image, Span* renewed
) noexcept nogil:
    """Which rays get a new term in each row, and whether the others keep theirs.

    Depths are always up to date, so a term that is kept through air affects no pixel in the body.
    """
    cdef Py_ssize_t row, excess = 0
    for row in range(mu.rows):
        renewed[row] = changing_rays(matter if row % AIR_ROWS else mu.occupied, row)
        excess += renewed[row].stop - renewed[row].first
        excess -= image.occupied[row].stop - image.occupied[row].first
    if excess > 0:  # it is less work to find every term within reach
        for row in range(mu.rows):
            renewed[row] = touched_rays(image.occupied[row])
    return excess <= 0


cdef bint start_pair(Opposites* pairs, int slot, View view) noexcept nogil:
    """Whether the view had to be turned around."""
    cdef bint turned = view.t_row > 0
    if turned:
        turn_around(&view)
    # A step along the row changes t as well as s, and dE/dt is minus the attenuation.
    cdef double side = log(2) if view.s_column > 0 else -log(2)
    pairs.views[slot], pairs.lengths[slot] = view, <real>(view.step * pairs.scale)
    pairs.across[slot] = <real>(side * 0.5 * view.step)
    pairs.along[slot] = <real>(4 * view.t_column / view.step)
    return turned


cdef void find_crossings(
    const double[:, ::1] table, const Plane* image, Crossing* crossings
) noexcept nogil:
    """As [batch][row][pair]. The last view fills up the last batch."""
    cdef Py_ssize_t i, row
    cdef View view
    for i in range(parts_in(table.shape[0], BATCH) * BATCH):
        view = view_from(table, min(i, table.shape[0] - 1), image.rows, image.columns)
        for row in range(image.rows):
            crossings[(i // BATCH * image.rows + row) * BATCH + i % BATCH] = crossing(&view, row)


cdef void add_terms(
    const Opposites* pairs, const Plane* mu, const Span* renewed, bint keeping, Plane* image
) noexcept nogil:
    cdef Py_ssize_t row, slot
    cdef Span rays
    cdef Stretch stretch
    add_whole_depths(
        mu, pairs.views, -pairs.scale, pairs.tables + EXPONENT * pairs.capacity,
        TABLES * pairs.capacity,
    )
    rays = pairs.views[0].rays
    for slot in range(BATCH):
        rays = union_of(rays, pairs.views[slot].rays)
    if keeping:
        stretch.length = rays.stop - rays.first
        for slot in range(BATCH):
            stretch.tables[slot] = pairs.tables + slot * TABLES * pairs.capacity + rays.first
        differentiate(pairs, &stretch, EXPONENT)
    for row in range(mu.rows):
        rays = union_of(changing_rays(mu.occupied, row), renewed[row])
        if rays.first < rays.stop:
            cross_map(pairs, mu, row, rays)
        if renewed[row].first < renewed[row].stop:
            stretch = stretch_of(pairs, row, renewed[row])
            differentiate(pairs, &stretch, MIDDLE)
        smear_row(
            image, row, pairs.crossings + row * BATCH, pairs.tables + TERM * pairs.capacity,
            TABLES * pairs.capacity, NULL,
        )


cdef inline void read_scaled(Detector* detector, const real* view, real factor) noexcept nogil:
    cdef real* values = detector.values
    cdef Py_ssize_t i
    for i in range(detector.bins):
        values[i] = factor * view[i]


def differentiated_backprojection(
    const real[:, :, ::1] data, const real[:, :, ::1] slopes, const real[:, :, :] attenuation,
    double scale, const double[:, ::1] table, const Py_ssize_t[:] views, Py_ssize_t opposite,
    const double[:] centers, const double[:] reaches, real[:, :, :] out,
):
    """Add the terms of `views`, and of the views `opposite` further on, to `out`."""
    cdef Scratch scratch = Scratch()
    cdef Plane image = new_plane(scratch, out.shape[1], out.shape[2])
    # A stretch runs one vector further past a row's end than other loops do.
    cdef Plane mu = new_plane(scratch, image.rows, image.columns + LANES)
    mu.columns = image.columns
    cdef Py_ssize_t capacity = ray_capacity(table, image.rows, image.columns)
    cdef Py_ssize_t index, batch, first, slot, side, i
    cdef Detector detector = new_detector(scratch, data.shape[2], 2)
    cdef Opposites pairs
    cdef Py_ssize_t batches = parts_in(views.shape[0], BATCH)
    cdef Crossing* crossings = <Crossing*>scratch.unset(
        batches * image.rows * BATCH * sizeof(Crossing)
    )
    pairs.tables, pairs.capacity = scratch.reals(BATCH * TABLES * capacity), capacity
    pairs.scale = 0.5 * scale / log(2)
    cdef View view
    cdef Span* matter = <Span*>scratch.raw(image.rows * sizeof(Span))
    cdef Span* renewed = <Span*>scratch.raw(image.rows * sizeof(Span))
    cdef bint turned, keeping
    with nogil:
        find_crossings(table, &image, crossings)
        for index in range(out.shape[0]):
            pack(attenuation, index, &mu)
            mark_disc(&image, table, reaches[index])
            find_peak(&mu)
            find_matter(&mu, scale, matter)
            keeping = plan_renewals(&mu, matter, &image, renewed)
            for batch in range(batches):
                first = batch * BATCH
                pairs.crossings = crossings + first * image.rows
                clear(pairs.tables, BATCH * TABLES * capacity)
                for slot in range(BATCH):  # the last view, without data, fills up the last batch
                    i = min(first + slot, views.shape[0] - 1)
                    view = view_from(table, i, image.rows, image.columns)
                    turned = start_pair(&pairs, slot, view)
                    for side in range(2 if first + slot < views.shape[0] else 0):
                        i = views[first + slot] + opposite * (side != turned)
                        read_scaled(&detector, &data[i, index, 0], pairs.across[slot])
                        read_view(&detector, 1, &slopes[i, index, 0], sizeof(real))
                        interpolate_to_rays(
                            &detector, &pairs.views[slot], centers[index], 1 - 2 * side,
                            pairs.tables + (slot * TABLES + (FAR if side else NEAR)) * capacity,
                            capacity,
                        )
                for slot in range(first + BATCH, min(first + 2 * BATCH, views.shape[0])):
                    for side in range(2):
                        i = views[slot] + opposite * side
                        prefetch(&data[i, index, 0], detector.bins)
                        prefetch(&slopes[i, index, 0], detector.bins)
                add_terms(&pairs, &mu, renewed, keeping, &image)
            drain_disc(&image, out, index)
