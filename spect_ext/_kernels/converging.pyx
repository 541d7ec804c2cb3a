# One view whose rays meet in an apex: a fan's focus or a pinhole.
#
# Slices are the innermost axis. A pixel's column of them has one place across the detector, so it
# goes with scalar weights to the bins of the two nearest planes that face the camera. A fan's plane
# is then in the rays' own coordinates; a pinhole's is turned and magnified from slices to rows.
# The map takes the same way, so that rays of any direction are attenuated plane by plane.

cdef struct Apex:
    # Lengths are in pixels.
    double cos, sin
    double distance  # from the axis
    double focal_bins  # the focal length over a bin's width
    double center  # where the central ray lands, in bins from the edge
    double spacing  # of the slices
    double scale  # attenuation per pixel for a map of 1
    Py_ssize_t slices, rows, bins
    bint pinhole


cdef struct Cone:
    Apex apex
    const real* volume
    const real* maps  # the volume again, if there are none
    Py_ssize_t depth  # values in a column
    Py_ssize_t width  # values in a line of a sheet: a fan's slices, or a pinhole's bins
    Py_ssize_t area  # of a sheet
    Py_ssize_t first_plane  # its distance from the apex
    real* activity[2]  # [bin][slice], for even and odd planes
    real* attenuation[2]
    real* turned  # [slice][bin]
    real* activity_sheet  # [row][bin]
    real* attenuation_sheet
    real* coverage  # [row]
    Shadow* slice_shadows
    real* slice_shares
    real* transmission  # a sheet
    const real* secants  # a sheet: the length of each ray from one plane to the next
    real* layers


cdef inline double from_apex(const Apex* apex, const double* place) noexcept nogil:
    cdef double toward_camera = place[1] * apex.cos - place[0] * apex.sin
    return apex.distance - toward_camera if apex.pinhole else apex.distance + toward_camera


cdef inline double along_sweep(const Cone* cone, double distance) noexcept nogil:
    """In planes. The sweep runs against the photons: away from a hole, and toward a focus."""
    return distance - cone.first_plane if cone.apex.pinhole else cone.first_plane - distance


cdef void fill_strip(
    const Cone* cone, const double* places, const Py_ssize_t* pixels,
    const Py_ssize_t* members, Py_ssize_t count, Py_ssize_t plane, Strip* strip,
) noexcept nogil:
    cdef const Apex* apex = &cone.apex
    cdef double sign = -1 if apex.pinhole else 1, distance, inverse, tangent, zoom, width, further
    cdef const double* place
    cdef real* shares = strip.shares
    cdef Column* column
    cdef Py_ssize_t i
    strip.count, strip.bins = 0, Span(0, 0)
    for i in range(count):
        place, column = places + 2 * members[i], strip.columns + strip.count
        distance = from_apex(apex, place)
        inverse = 1 / distance
        tangent = sign * (place[0] * apex.cos + place[1] * apex.sin) * inverse
        zoom = apex.focal_bins * inverse
        # As wide as the step to the next pixel across the ray, so that the shadows tile.
        width = max(fabs(apex.cos + tangent * apex.sin), fabs(apex.sin - tangent * apex.cos))
        column.shadow = shadow_of(
            apex.center + apex.focal_bins * tangent, zoom * width, apex.pinhole, apex.bins, shares
        )
        if column.shadow.cells.stop <= column.shadow.cells.first:
            continue
        further = along_sweep(cone, distance) - plane
        if apex.pinhole:  # linear in the magnification, so that the row is exact
            further *= (cone.first_plane + plane + 1) * inverse
        further = min(max(further, 0.0), 1.0)
        column.parts[0], column.parts[1] = <real>(zoom * (1 - further)), <real>(zoom * further)
        column.magnification = <real>zoom
        column.offset = pixels[members[i]] * cone.depth
        prefetch(cone.volume + column.offset, cone.depth)
        prefetch(cone.maps + column.offset, cone.depth)
        shares += column.shadow.cells.stop - column.shadow.cells.first
        strip.bins = union_of(strip.bins, column.shadow.cells)
        strip.count += 1


cdef inline void add_multiple(
    real* target, const real* source, real factor, Span span
) noexcept nogil:
    cdef Py_ssize_t i = span.first
    while i < span.stop:
        add_vector(target + i, splat(factor) * load(source + i))
        i += LANES


cdef Span cast_slices(Cone* cone, double distance) noexcept nogil:
    """Find each slice's shadow on the rows behind a pinhole, and the rows that any reaches."""
    cdef const Apex* apex = &cone.apex
    cdef double pitch = apex.focal_bins * apex.spacing / distance, middle
    cdef real* shares = cone.slice_shares
    cdef Span rows = Span(0, 0)
    cdef Shadow shadow
    cdef Py_ssize_t index, row
    clear(cone.coverage, apex.rows)
    for index in range(apex.slices):
        middle = 0.5 * apex.rows - pitch * (index - 0.5 * (apex.slices - 1))
        shadow = shadow_of(middle, pitch, True, apex.rows, shares)
        cone.slice_shadows[index] = shadow
        for row in range(shadow.cells.first, shadow.cells.stop):
            cone.coverage[row] += shares[row - shadow.cells.first]
        shares += max(shadow.cells.stop - shadow.cells.first, 0)
        rows = union_of(rows, shadow.cells)
    return rows


cdef void exchange_rows(
    Cone* cone, real* plane, real* sheet, Span bins, bint transpose
) noexcept nogil:
    """Add a plane to a pinhole's sheet, or write the transpose of that to the plane."""
    cdef Py_ssize_t index, row, count = bins.stop - bins.first
    cdef real* turned = cone.turned + bins.first
    cdef real* line
    cdef Shadow shadow
    cdef real share
    plane += bins.first * cone.depth
    if not transpose:
        turn(plane, cone.depth, count, cone.depth, turned, cone.width)
    for index in range(cone.apex.slices):
        shadow, line = cone.slice_shadows[index], cone.turned + index * cone.width
        if transpose:
            clear(line + bins.first, count)
        for row in range(shadow.cells.first, shadow.cells.stop):
            share = shadow.shares[row - shadow.cells.first]
            if transpose:
                add_multiple(line, sheet + row * cone.width, share, bins)
            else:
                add_multiple(sheet + row * cone.width, line, share, bins)
    if transpose:
        turn(turned, cone.width, cone.depth, count, plane, cone.depth)


cdef inline vec through(vec depth, real* transmission) noexcept nogil:
    """The share that arrives of what is emitted within `depth`, which the rays then pass."""
    cdef vec entering = load(transmission), thick = thickness_of(depth) - splat(0.25), escape, kept
    thin_escapes(&depth, 1, &escape)
    kept = splat(1) - depth * escape
    if not all_zero(larger(thick, splat(0))):
        kept = where_less(splat(0), thick, any_exp(-depth), kept)
        escape = where_less(splat(0), thick, (splat(1) - kept) / depth, escape)
    store(transmission, entering * kept)
    return entering * escape


cdef void exchange_sheet(
    Cone* cone, real* activity, real* attenuation, Span lines, Span across, double level,
    bint transpose,
) noexcept nogil:
    """Move a sheet, attenuated, to the two layers around `level`, or write it from them."""
    cdef Py_ssize_t lower = <Py_ssize_t>level, line, i
    cdef real* first = cone.layers + lower * cone.area
    cdef real* second = first + cone.area * (level > lower)
    cdef vec upper = splat(level - lower), scale = splat(cone.apex.scale), weight, depth
    for line in range(lines.first, lines.stop):
        if cone.apex.pinhole:  # a row takes the mean of the slices that it sees
            scale = splat(cone.apex.scale / max(cone.coverage[line], 1e-20))
        i = line * cone.width + across.first
        while i < line * cone.width + across.stop:
            if attenuation == NULL:
                weight = load(cone.transmission + i)
            else:
                depth = load(attenuation + i) * scale * load(cone.secants + i)
                weight = through(depth, cone.transmission + i)
                store(attenuation + i, splat(0))
            if transpose:
                store(
                    activity + i,
                    weight * (load(first + i) + upper * (load(second + i) - load(first + i))),
                )
            else:
                weight = weight * load(activity + i)
                store(activity + i, splat(0))
                add_vector(first + i, weight - upper * weight)
                add_vector(second + i, upper * weight)
            i += LANES


cdef void exchange_plane(
    Cone* cone, Py_ssize_t plane, Span bins, double level, bint attenuated, bint transpose
) noexcept nogil:
    cdef real* activity = cone.activity[plane % 2]
    cdef real* attenuation = cone.attenuation[plane % 2] if attenuated else NULL
    if not cone.apex.pinhole:
        exchange_sheet(cone, activity, attenuation, bins, Span(0, cone.depth), level, transpose)
        return
    bins = Span(bins.first - bins.first % LANES, vectors_in(bins.stop) * LANES)
    cdef Span rows = cast_slices(cone, cone.first_plane + plane)
    cdef Py_ssize_t start = bins.first * cone.depth, count = (bins.stop - bins.first) * cone.depth
    if attenuated:
        exchange_rows(cone, attenuation, cone.attenuation_sheet, bins, False)
        clear(attenuation + start, count)
    if not transpose:
        exchange_rows(cone, activity, cone.activity_sheet, bins, False)
        clear(activity + start, count)
    exchange_sheet(
        cone, cone.activity_sheet, cone.attenuation_sheet if attenuated else NULL, rows, bins,
        level, transpose,
    )
    if transpose:
        exchange_rows(cone, activity, cone.activity_sheet, bins, True)


cdef Py_ssize_t sort_by_strip(
    Cone* cone, const double* places, Py_ssize_t count, Py_ssize_t planes,
    Py_ssize_t* starts, Py_ssize_t* order,
) noexcept nogil:
    """Strip k is then order[starts[k]:starts[k + 1]]. Gives the length of the longest."""
    cdef Py_ssize_t i, longest = 0
    cdef Py_ssize_t* strips = order + count
    for i in range(count):
        strips[i] = <Py_ssize_t>along_sweep(cone, from_apex(&cone.apex, places + 2 * i))
        strips[i] = min(max(strips[i], 0), planes - 2)
        starts[strips[i] + 2] += 1
    for i in range(2, planes + 2):
        longest = max(longest, starts[i])
        starts[i] += starts[i - 1]
    for i in range(count):
        order[starts[strips[i] + 1]] = i
        starts[strips[i] + 1] += 1
    return longest


def converging_view(
    real[:, ::1] volume, const real[:, ::1] attenuation, const Py_ssize_t[::1] pixels,
    const double[:, ::1] places, Apex apex, Py_ssize_t nearest, const double[::1] levels,
    const real[:, ::1] gains, const real[:, ::1] secants, real[:, :, ::1] layers, bint transpose,
):
    """Add the `pixels` of `volume` to `layers`, or the transpose of that to `volume`.

    Volumes are (pixels, slices) and `places` holds each pixel's x and y. A sheet is (bins, slices)
    for a fan and (rows, bins) for a pinhole. The last axes are padded to whole vectors. Planes lie
    a pixel apart from `nearest` on, counted from the apex, and `levels` gives each one's layer.
    """
    cdef Scratch scratch = Scratch()
    cdef Py_ssize_t count = pixels.shape[0], planes = levels.shape[0], longest, plane, i
    cdef Py_ssize_t* starts = <Py_ssize_t*>scratch.raw((planes + 2) * sizeof(Py_ssize_t))
    cdef Py_ssize_t* order = <Py_ssize_t*>scratch.raw(2 * count * sizeof(Py_ssize_t))
    cdef bint attenuated = attenuation is not None
    cdef Strip[2] strips
    cdef Strip* strip
    cdef Span bins
    cdef double level
    cdef Cone cone
    cone.apex, cone.depth, cone.width = apex, volume.shape[1], gains.shape[1]
    cone.area, cone.secants, cone.layers = gains.size, &secants[0, 0], &layers[0, 0, 0]
    cone.volume = &volume[0, 0]
    cone.maps = &attenuation[0, 0] if attenuated else cone.volume
    cone.first_plane = nearest if apex.pinhole else nearest + planes - 1
    with nogil:
        longest = sort_by_strip(&cone, &places[0, 0], count, planes, starts, order)
    for i in range(2):
        cone.activity[i] = scratch.reals((apex.bins + LANES) * cone.depth)
        cone.attenuation[i] = scratch.reals((apex.bins + LANES) * cone.depth * attenuated)
        strips[i].columns = <Column*>scratch.raw(longest * sizeof(Column))
        strips[i].shares = scratch.reals(longest * apex.bins)
        strips[i].count, strips[i].bins = 0, Span(0, 0)
    cone.transmission = scratch.reals(cone.area)
    if apex.pinhole:
        cone.turned = scratch.reals(cone.depth * cone.width)
        cone.activity_sheet = scratch.reals(cone.area)
        cone.attenuation_sheet = scratch.reals(cone.area)
        cone.coverage = scratch.reals(apex.rows)
        cone.slice_shadows = <Shadow*>scratch.raw(apex.slices * sizeof(Shadow))
        cone.slice_shares = scratch.reals(apex.rows + 4 * apex.slices)
    with nogil:
        memcpy(cone.transmission, &gains[0, 0], cone.area * sizeof(real))
        for plane in range(planes):
            i, strip = plane % 2, &strips[plane % 2]
            fill_strip(
                &cone, &places[0, 0], &pixels[0], order + starts[plane],
                starts[plane + 1] - starts[plane], plane, strip,
            )
            if attenuated:
                spread_strip(
                    strip, cone.maps, cone.depth, False,
                    cone.attenuation[i], cone.attenuation[1 - i],
                )
            if not transpose:
                spread_strip(
                    strip, &volume[0, 0], cone.depth, apex.pinhole,
                    cone.activity[i], cone.activity[1 - i],
                )
            bins = union_of(strips[0].bins, strips[1].bins)
            if bins.stop > bins.first:
                level = levels[plane if apex.pinhole else planes - 1 - plane]
                exchange_plane(&cone, plane, bins, level, attenuated, transpose)
            if transpose:
                collect_strip(
                    &strips[1 - i], &volume[0, 0], cone.depth, apex.pinhole,
                    cone.activity[1 - i], cone.activity[i],
                )
