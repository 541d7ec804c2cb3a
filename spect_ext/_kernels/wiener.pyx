# The Wiener filter's loops over (images, views, bins): its noise, its spectra and its tiles.
#
# Where a loop reads past the edges, `rows` and `columns` say which view and bin stand there.

cdef enum:
    TILE = 16
    HALF_TILE = 8
    TILE_ROW = TILE * LANES  # a tile has an image in each lane


def sum_finest_detail(
    const real[:, :, ::1] data, const real[:, :, ::1] counted, Py_ssize_t side,
    real[:, :, ::1] details, real[:, :, ::1] counts,
):
    """Add up the squared second differences both ways, and the values, in squares of `side`.

    The border is left out. `counted` may be None, or is 1 or 0 for each of the other values.
    """
    cdef Scratch scratch = Scratch()
    cdef Py_ssize_t rows = data.shape[1] - 2, columns = data.shape[2] - 2, index, band, row, c
    cdef real* bends = scratch.reals(columns + 2)
    cdef real* squares = scratch.reals(columns)
    cdef real* values = scratch.reals(columns)
    cdef real* ones = scratch.reals(columns)
    cdef const real* share = ones
    cdef real detail
    with nogil:
        fill(ones, columns, 1)
        for index in range(data.shape[0]):
            for band in range(details.shape[1]):
                clear(squares, columns)
                clear(values, columns)
                for row in range(band * side, min((band + 1) * side, rows)):
                    if counted is not None:
                        share = &counted[index, row, 0]
                    for c in range(columns + 2):
                        bends[c] = data[index, row + 2, c] - data[index, row + 1, c]
                        bends[c] -= data[index, row + 1, c] - data[index, row, c]
                    for c in range(columns):
                        detail = (bends[c + 2] - bends[c + 1]) - (bends[c + 1] - bends[c])
                        squares[c] += share[c] * detail * detail
                        values[c] += share[c] * data[index, row + 1, c + 1]
                for row in range(details.shape[2]):
                    details[index, band, row] = sum_of(squares, row * side, side, columns)
                    counts[index, band, row] = sum_of(values, row * side, side, columns)


cdef inline real sum_of(
    const real* values, Py_ssize_t first, Py_ssize_t count, Py_ssize_t stop
) noexcept nogil:
    cdef real total = 0
    cdef Py_ssize_t i
    for i in range(first, min(first + count, stop)):
        total += values[i]
    return total


def shrink_spectra(
    real[:, :, ::1] spectra, const real[::1] taps, const Py_ssize_t[::1] rows,
    const Py_ssize_t[::1] columns, real noise,
):
    """Take from each value the share that `noise` has of the smoothed power around it.

    The taps run from the middle outward, as far as `rows` and `columns` pass the edges.
    """
    cdef Scratch scratch = Scratch()
    cdef Py_ssize_t reach = taps.shape[0] - 1, width = spectra.shape[2], index, row, c
    cdef Plane squares = new_plane(scratch, rows.shape[0], width)
    cdef real* line = scratch.reals(squares.stride + 2 * reach) + reach
    cdef real* power = scratch.reals(squares.stride)
    cdef real* values
    with nogil:
        for index in range(spectra.shape[0]):
            for row in range(squares.rows):
                values = &spectra[index, rows[row], 0]
                for c in range(width):
                    row_of(&squares, row)[c] = values[c] * values[c]
            for row in range(spectra.shape[1]):
                values = row_of(&squares, row + reach)
                convolve_row(values, squares.stride, &taps[0], reach, reach, width, line, False)
                for c in range(reach):
                    line[c - reach] = line[columns[c]]
                    line[width + c] = line[columns[reach + width + c]]
                convolve_row(line, 1, &taps[0], reach, reach, width, power, False)
                values = &spectra[index, row, 0]
                for c in range(width):
                    values[c] *= <real>1 - min(noise, power[c]) / max(power[c], least_normal())


cdef inline void split_off_odd(
    const real* basis, vec* values, int half, real* out, Py_ssize_t apart
) noexcept nogil:
    """Write the cosines that are odd about the middle of 2 * half values, and fold the rest."""
    cdef vec[HALF_TILE] odd
    cdef vec total
    cdef int i, k, frequency
    for i in range(half):
        odd[i] = values[i] - values[2 * half - 1 - i]
        values[i] = values[i] + values[2 * half - 1 - i]
    for k in range(half):
        frequency = (2 * k + 1) * (HALF_TILE // half)
        total = splat(basis[frequency * TILE]) * odd[0]
        for i in range(1, half):
            total = total + splat(basis[frequency * TILE + i]) * odd[i]
        store(out + frequency * apart, total)


cdef inline void join_odd(
    const real* basis, vec* values, int half, const real* given, Py_ssize_t apart
) noexcept nogil:
    """The transpose of `split_off_odd`."""
    cdef vec[HALF_TILE] odd
    cdef int i, k, frequency
    for i in range(half):
        odd[i] = splat(0)
    for k in range(half):
        frequency = (2 * k + 1) * (HALF_TILE // half)
        for i in range(half):
            odd[i] = odd[i] + splat(basis[frequency * TILE + i]) * load(given + frequency * apart)
    for i in range(half):
        values[2 * half - 1 - i] = values[i] - odd[i]
        values[i] = values[i] + odd[i]


cdef void rows_to_cosines(const real* basis, const real* tile, real* out) noexcept nogil:
    """Each row's cosines become a column of `out`, so twice is the 2-D transform."""
    cdef vec[TILE] values
    cdef int row, i
    for row in range(TILE):
        for i in range(TILE):
            values[i] = load(tile + row * TILE_ROW + i * LANES)
        split_off_odd(basis, values, 8, out + row * LANES, TILE_ROW)
        split_off_odd(basis, values, 4, out + row * LANES, TILE_ROW)
        split_off_odd(basis, values, 2, out + row * LANES, TILE_ROW)
        split_off_odd(basis, values, 1, out + row * LANES, TILE_ROW)
        store(out + row * LANES, splat(basis[0]) * values[0])


cdef void cosines_to_rows(const real* basis, const real* tile, real* out) noexcept nogil:
    """The inverse of `rows_to_cosines`."""
    cdef vec[TILE] values
    cdef int row, i
    for row in range(TILE):
        values[0] = splat(basis[0]) * load(tile + row * LANES)
        join_odd(basis, values, 1, tile + row * LANES, TILE_ROW)
        join_odd(basis, values, 2, tile + row * LANES, TILE_ROW)
        join_odd(basis, values, 4, tile + row * LANES, TILE_ROW)
        join_odd(basis, values, 8, tile + row * LANES, TILE_ROW)
        for i in range(TILE):
            store(out + row * TILE_ROW + i * LANES, values[i])


cdef struct Tiles:
    const real* basis  # [frequency][place]
    const real* taper
    Py_ssize_t views, bins
    # [view][bin][lane]
    real* data
    real* pilot
    real* total
    real* weight
    # [row][column][lane] of the present tile
    real* signal
    real* guess
    real* spare


cdef void read_spectrum(
    const Tiles* tiles, const real* images, const Py_ssize_t* rows, const Py_ssize_t* columns,
    real* out,
) noexcept nogil:
    cdef const real* line
    cdef int row, c
    for row in range(TILE):
        line = images + rows[row] * tiles.bins * LANES
        for c in range(TILE):
            store(out + row * TILE_ROW + c * LANES, load(line + columns[c] * LANES))
    rows_to_cosines(tiles.basis, out, tiles.spare)
    rows_to_cosines(tiles.basis, tiles.spare, out)


cdef inline vec filter_tile(const Tiles* tiles, real noise) noexcept nogil:
    """Turn `signal` from a spectrum into the filtered tile. The less passes, the more trust."""
    cdef vec power, gain, passed = splat(1)
    cdef real* signal = tiles.signal
    cdef const real* guess = tiles.guess
    cdef int i
    for i in range(1, TILE * TILE):  # the mean passes whole, which keeps each slice's counts
        power = load(guess + i * LANES) * load(guess + i * LANES)
        gain = power / larger(power + splat(noise), splat(least_normal()))
        store(signal + i * LANES, gain * load(signal + i * LANES))
        passed = passed + gain * gain
    cosines_to_rows(tiles.basis, signal, tiles.spare)
    cosines_to_rows(tiles.basis, tiles.spare, signal)
    return splat(1) / passed


cdef inline void blend_tile(
    Tiles tiles, Py_ssize_t top, Py_ssize_t left, vec trust
) noexcept nogil:
    cdef Py_ssize_t row, c, at
    cdef vec share, value
    for row in range(max(-top, 0), min(tiles.views - top, <Py_ssize_t>TILE)):
        for c in range(max(-left, 0), min(tiles.bins - left, <Py_ssize_t>TILE)):
            at = ((top + row) * tiles.bins + left + c) * LANES
            share = trust * splat(tiles.taper[row]) * splat(tiles.taper[c])
            value = load(tiles.signal + row * TILE_ROW + c * LANES)
            store(tiles.total + at, load(tiles.total + at) + share * value)
            store(tiles.weight + at, load(tiles.weight + at) + share)


def filter_tiles(
    real[:, :, ::1] data, const real[:, :, ::1] pilot, const real[:, :] noise,
    const real[:, ::1] basis, const real[::1] taper, const Py_ssize_t[::1] rows,
    const Py_ssize_t[::1] columns,
):
    """Filter `data` in tiles of 16 by 16, with `pilot` for the signal, and blend them.

    Tile (i, j) has noise[i, j], and starts at rows[8 i] and columns[8 j]. Those start 8 early.
    """
    cdef Scratch scratch = Scratch()
    cdef Py_ssize_t size = data.shape[1] * data.shape[2], group, count, i, j, top, left
    cdef Tiles tiles = Tiles(
        &basis[0, 0], &taper[0], data.shape[1], data.shape[2],
        scratch.reals(size * LANES), scratch.reals(size * LANES),
        scratch.reals(size * LANES), scratch.reals(size * LANES),
        scratch.reals(TILE * TILE_ROW), scratch.reals(TILE * TILE_ROW),
        scratch.reals(TILE * TILE_ROW),
    )
    with nogil:
        for group in range(vectors_in(data.shape[0])):
            count = min(<Py_ssize_t>LANES, data.shape[0] - group * LANES)
            turn(&data[group * LANES, 0, 0], size, count, size, tiles.data, LANES)
            turn(&pilot[group * LANES, 0, 0], size, count, size, tiles.pilot, LANES)
            if group:
                clear(tiles.total, size * LANES)
                clear(tiles.weight, size * LANES)
            for i in range(noise.shape[0]):
                for j in range(noise.shape[1]):
                    top, left = i * HALF_TILE, j * HALF_TILE
                    read_spectrum(&tiles, tiles.data, &rows[top], &columns[left], tiles.signal)
                    read_spectrum(&tiles, tiles.pilot, &rows[top], &columns[left], tiles.guess)
                    blend_tile(
                        tiles, top - HALF_TILE, left - HALF_TILE, filter_tile(&tiles, noise[i, j])
                    )
            for i in range(size * LANES):
                tiles.total[i] /= tiles.weight[i]
            turn(tiles.total, LANES, size, count, &data[group * LANES, 0, 0], size)
