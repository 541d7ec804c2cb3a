# Between the lines of a station and the layers of distance from the collimator, for a stack.
#
# A station is a place along a sweep. Each of its bins has a known distance, and is shared between
# the two layers around that. The lines are those of detector.pyx, with their phases interleaved.

cdef enum:
    LINES_IN_A_BIN = 8  # at most: PHASES * (1 + sqrt(2)), rounded up
    LINE = 2 * LANES  # the values of a line: a vector for each of two stations


cdef struct LineShare:
    Py_ssize_t bin  # the first of the two that it meets; -2 if it misses the detector
    real first, second


cdef struct BinShares:
    Py_ssize_t line
    real[LINES_IN_A_BIN] shares


cdef struct Stations:
    Stack layers  # a row for each knot; those of the two sentinels get no share
    const double* knots
    double* per_gap  # 1 over the distance from each knot to the next
    double* strides  # the furthest that stations are apart, from each knot on
    double center
    real* lines
    real* bins
    Span rays  # those of the present view that reach the detector
    LineShare* of_lines
    BinShares* of_bins


cdef Stations new_stations(
    Scratch scratch, const double[::1] knots, Py_ssize_t bins, double center, Py_ssize_t rays
) except *:
    cdef Py_ssize_t count = knots.shape[0] - 2, i
    cdef double narrowest = knots[count] - knots[count - 1]
    cdef double* tables = <double*>scratch.raw(2 * (count + 1) * sizeof(double))
    cdef Stations stations = Stations(
        new_stack(scratch, count + 2, bins), &knots[0], tables, tables + count + 1, center,
        scratch.reals((PHASES * rays + LINES_IN_A_BIN) * LINE),
        scratch.reals((bins + 3) * LANES) + 2 * LANES,
        Span(0, 0),
        <LineShare*>scratch.raw(PHASES * rays * sizeof(LineShare)),
        <BinShares*>scratch.raw(bins * sizeof(BinShares)),
    )
    for i in range(count, -1, -1):
        if 0 < i < count:
            narrowest = min(narrowest, knots[i + 1] - knots[i])
        stations.per_gap[i] = 1 / (knots[i + 1] - knots[i])
        stations.strides[i] = max(narrowest * (2 if i else 1), 4.0)
    return stations


cdef inline Span lines_of(Span rays) noexcept nogil:
    """Those that pixels reach, if they lie just before one of `rays`."""
    return Span(PHASES * (rays.first - 1), PHASES * rays.stop)


cdef void face_view(Stations* stations, const View* view) noexcept nogil:
    """Find which lines meet which bins."""
    cdef Py_ssize_t bins = stations.layers.columns, line, i, side
    cdef double middle = view.origin + view.axis_column, edge
    cdef double one = middle - stations.center / view.s_column, other = one + bins / view.s_column
    cdef LineShare* at
    cdef BinShares* target
    stations.rays.first = max(view.rays.first, round_down(min(one, other)) - 2)
    stations.rays.stop = min(view.rays.stop, round_down(max(one, other)) + 4)
    cdef Span lines = lines_of(stations.rays)
    memset(stations.of_bins, 0, bins * sizeof(BinShares))
    for line in range(lines.first, lines.stop):
        edge = stations.center + ray_position(view, line * (1.0 / PHASES)) - 0.5 / view.step
        at, i = &stations.of_lines[line], round_down(edge)
        at.bin = i if -1 <= i < bins else -2
        at.first = <real>min((i + 1 - edge) * view.step, 1.0)
        at.second = 1 - at.first
        for side in range(1 + (at.second > 0)):
            if 0 <= i + side < bins:
                target = &stations.of_bins[i + side]
                target.line = target.line or line
                target.shares[line - target.line] = at.second if side else at.first


cdef double station_after(const Stations* stations, double distance, double last) noexcept nogil:
    """Every layer is a station of the leading ray, so a view along the columns loses nothing."""
    cdef Py_ssize_t i = knot_before(stations.knots, 0, distance)
    return min(stations.knots[i + 1], distance + stations.strides[i], max(last, distance + 1))


cdef inline Py_ssize_t knot_before(
    const double* knots, Py_ssize_t guess, double distance
) noexcept nogil:
    while knots[guess + 1] <= distance:
        guess += 1
    while knots[guess] > distance:
        guess -= 1
    return guess


cdef inline void exchange_bins(
    const Stations* given, double start, double rate, bint transpose
) noexcept nogil:
    """Add the bins to the layers, or write them from those. Bin i is at start + i * rate."""
    cdef Stations stations = given[0]  # a copy, which no store can change
    cdef Py_ssize_t i, knot = 0
    cdef double distance
    cdef vec share, value
    cdef real* nearer
    cdef real* further
    for i in range(stations.layers.columns):
        distance = start + i * rate
        knot = knot_before(stations.knots, knot, distance)
        share = splat(min((distance - stations.knots[knot]) * stations.per_gap[knot], 1.0))
        nearer = stack_row(&stations.layers, knot) + i * LANES
        further = nearer + stations.layers.stride
        if transpose:
            value = (splat(1) - share) * load(nearer) + share * load(further)
            store(stations.bins + i * LANES, value)
        else:
            value = load(stations.bins + i * LANES)
            add_vector(nearer, (splat(1) - share) * value)
            add_vector(further, share * value)


cdef void empty_station(Stations* stations, int slot, double start, double rate) noexcept nogil:
    """Move its lines to the layers."""
    cdef real* lines = stations.lines + slot * LANES
    cdef real* bins = stations.bins
    cdef const BinShares* of_bins = stations.of_bins
    cdef Span used = lines_of(stations.rays)
    cdef Py_ssize_t i
    cdef vec[2] totals
    cdef int k
    for i in range(stations.layers.columns):
        totals[0] = totals[1] = splat(0)
        for k in range(LINES_IN_A_BIN):
            totals[k % 2] = totals[k % 2] + (
                splat(of_bins[i].shares[k]) * load(lines + (of_bins[i].line + k) * LINE)
            )
        store(bins + i * LANES, totals[0] + totals[1])
    for i in range(used.first, used.stop):
        store(lines + i * LINE, splat(0))
    exchange_bins(stations, start, rate, False)


cdef void fill_station(Stations* stations, int slot, double start, double rate) noexcept nogil:
    """The transpose of `empty_station`."""
    cdef real* lines = stations.lines + slot * LANES
    cdef const real* bins = stations.bins
    cdef const LineShare* of_lines = stations.of_lines
    cdef Span used = lines_of(stations.rays)
    cdef const real* pair
    cdef Py_ssize_t i
    exchange_bins(stations, start, rate, True)
    for i in range(used.first, used.stop):
        pair = bins + of_lines[i].bin * LANES
        store(
            lines + i * LINE,
            splat(of_lines[i].first) * load(pair) + splat(of_lines[i].second) * load(pair + LANES),
        )
