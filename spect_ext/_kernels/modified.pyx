# Novikov's modified projections. Equation numbers are Kunyansky's.
#
# A group of POINT rows stays in the transform's layout, and in the cache, through all nine
# transforms and the products between them.

cdef struct Filters:
    Fourier fourier
    const real* hilbert  # this and its derivative, as for `filter_rows`
    const real* ramp


cdef struct Hilbert:
    real* values
    real* slopes


cdef Filters filters_from(plan, const real[:, :, ::1] responses) except *:
    return Filters(fourier_from(plan), &responses[0, 0, 0], &responses[1, 0, 0])


cdef Hilbert new_hilbert(Scratch scratch, const Filters* filters) except *:
    cdef Py_ssize_t count = filters.fourier.size * POINT
    return Hilbert(scratch.reals(count), scratch.reals(count))


cdef void transform(const Filters* filters, Hilbert rows, Py_ssize_t given) noexcept nogil:
    """Replace the `given` points of the values by their Hilbert transform, and find its slopes."""
    to_spectrum(&filters.fourier, rows.values, given, rows.values)
    from_product(&filters.fourier, rows.values, filters.ramp, rows.slopes)
    from_product(&filters.fourier, rows.values, filters.hilbert, rows.values)


cdef inline Complex cos_and_sin(vec angle) noexcept nogil:
    """From the series for an eighth of the angle's part within half a turn of 0."""
    cdef vec turns = (angle * splat(0.15915494309189535) + splat(ROUNDER)) - splat(ROUNDER)
    # A turn is taken off in two parts, of which the first is exact.
    cdef vec rest = splat(0.125) * (
        (angle - turns * splat(6.28125)) - turns * splat(0.0019353071795864769)
    )
    cdef Complex x = Complex(splat(0), splat(0))
    cdef int term
    for term in range(EXP_TERMS, -1, -1):
        x.re = splat(INVERSE_FACTORIAL[2 * term]) - x.re * (rest * rest)
        x.im = splat(INVERSE_FACTORIAL[2 * term + 1]) - x.im * (rest * rest)
    x.im = x.im * rest
    for _ in range(3):
        x = times(x, x.re, x.im)
    return x


def modified_projections(
    const real[:, ::1] data, const real[:, ::1] half_depths, depth_plan,
    const real[:, :, ::1] depth_responses, data_plan, const real[:, :, ::1] data_responses,
    real[:, ::1] modified, real[:, ::1] slopes,
):
    """Write exp(A) m of eq. 8, and its derivative, which the product rule gives.

    The rows of all arrays have the same middle. Each pair of responses is the Hilbert transform's
    and the ramp's, and puts the first bin of the results first.
    """
    cdef Scratch scratch = Scratch()
    cdef Filters of_depth = filters_from(depth_plan, depth_responses)
    cdef Filters of_data = filters_from(data_plan, data_responses)
    cdef Hilbert phase = new_hilbert(scratch, &of_depth)  # HA of eq. 10
    cdef Hilbert by_cos = new_hilbert(scratch, &of_data), by_sin = new_hilbert(scratch, &of_data)
    cdef Py_ssize_t bins = data.shape[1], width = modified.shape[1], wide = half_depths.shape[1]
    cdef real* boosted = scratch.reals(bins * POINT)
    cdef real* cosines = scratch.reals(width * POINT)
    cdef real* sines = scratch.reals(width * POINT)
    cdef Py_ssize_t depth_margin = (wide - bins) // 2 * POINT, margin = (width - bins) // 2 * POINT
    cdef Py_ssize_t group, first, rows, vector, i
    cdef Complex wave
    cdef vec value, rate
    with nogil:
        for group in range(parts_in(data.shape[0], POINT)):
            first = group * POINT
            rows = min(<Py_ssize_t>POINT, data.shape[0] - first)
            read_rows(&half_depths[first, 0], wide, rows, wide, phase.values)
            read_rows(&data[first, 0], bins, rows, bins, boosted)
            for vector in range(2 * bins):
                i = vector * LANES
                value = any_exp(load(phase.values + depth_margin + i))
                store(boosted + i, value * load(boosted + i))
            transform(&of_depth, phase, wide)
            for vector in range(2 * width):
                i = vector * LANES
                wave = cos_and_sin(load(phase.values + i))
                store(cosines + i, wave.re)
                store(sines + i, wave.im)
            for i in range(bins * POINT):
                by_cos.values[i] = boosted[i] * cosines[margin + i]
                by_sin.values[i] = boosted[i] * sines[margin + i]
            transform(&of_data, by_cos, bins)
            transform(&of_data, by_sin, bins)
            for vector in range(2 * width):
                i = vector * LANES
                wave, rate = Complex(load(cosines + i), load(sines + i)), load(phase.slopes + i)
                value = wave.re * load(by_cos.values + i) + wave.im * load(by_sin.values + i)
                store(phase.values + i, value)
                value = wave.re * (load(by_cos.slopes + i) + rate * load(by_sin.values + i))
                value += wave.im * (load(by_sin.slopes + i) - rate * load(by_cos.values + i))
                store(phase.slopes + i, value)
            turn(phase.values, POINT, width, rows, &modified[first, 0], width)
            turn(phase.slopes, POINT, width, rows, &slopes[first, 0], width)
