# The steps of expectation maximisation. The compiler vectorises the element-wise ones.

from libc.float cimport FLT_MIN

cdef enum:
    STRETCH = 512
    FEW_VIEWS = 16  # whose overlaps stay in the cache from slice to slice


cdef inline real faded() noexcept nogil:
    """Values that fade further would turn subnormal, which slows every later step."""
    return <real>(1e6 * FLT_MIN)


cdef inline real flushed(real value) noexcept nogil:
    return value if value > faded() else 0


cdef inline real ratio_of(real counts, real mean) noexcept nogil:
    cdef real ratio = counts / mean  # outside the choice, which can then be vectorised
    return ratio if flushed(mean) > 0 else 0


def count_ratio(const real[:, :, :] counts, real[:, :, ::1] expected):
    """Replace `expected` by counts / expected, or by 0 where nothing is expected."""
    cdef Scratch scratch = Scratch()
    cdef Detector given = new_detector(scratch, counts.shape[2], 1)
    cdef Py_ssize_t view, index, i
    cdef real* line
    with nogil:
        for view in range(counts.shape[0]):
            for index in range(counts.shape[1]):
                read_view(&given, 0, &counts[view, index, 0], counts.strides[2])
                line = &expected[view, index, 0]
                for i in range(given.bins):
                    line[i] = ratio_of(given.values[i], line[i])


cdef inline real* project_and_keep(
    Projection* job, int count, real* kept, const real* wanted_soon
) noexcept nogil:
    """Add the image to the lines. Each pixel's weights go to `kept`, whose end is returned.

    Meanwhile a slice is fetched from `wanted_soon`.
    """
    cdef Walk* walk = &job.walk
    cdef const real* weights = walk.weights
    cdef const real* pixels
    cdef Py_ssize_t step, row, c, capacity = walk.capacity
    cdef Between[BATCH] lines
    cdef vec[BATCH] after
    cdef Span columns
    cdef vec weight, value
    cdef int slot
    for step in range(job.image.rows):
        row = row_from_camera(&walk.views[0], step, job.image.rows)
        columns, pixels = job.image.occupied[row], row_of(&job.image, row)
        prefetch(wanted_soon + step * job.image.columns, job.image.columns)
        cross_row(walk, count, row)
        transmit_batch(walk, count, row, columns)
        for slot in range(count):
            lines[slot] = lines_around(
                job.lines + slot * job.lines_per_view, walk.crossings[slot], capacity
            )
            after[slot] = splat(walk.crossings[slot].share)
        c = columns.first
        while c < columns.stop:
            value = load(pixels + c)
            for slot in range(count):
                weight = between(weights + slot * capacity + c, after[slot])
                store(kept + slot * LANES, weight)
                scatter(&lines[slot], c, weight * value)
            c, kept = c + LANES, kept + count * LANES
    return kept


cdef inline void backproject_kept(
    Projection* job, int count, const real* kept, Plane* total, const Plane* wanted_soon
) noexcept nogil:
    """Its transpose. The rows go backward from the end of `kept`, which is still in the cache."""
    cdef Py_ssize_t step, row, c
    cdef Between[BATCH] lines
    cdef vec[BATCH] to_lower
    cdef const real* weights
    cdef real* pixels
    cdef Span columns
    cdef vec value
    cdef int slot
    for step in range(total.rows - 1, -1, -1):
        row = row_from_camera(&job.walk.views[0], step, total.rows)
        columns, pixels = job.image.occupied[row], row_of(total, row)
        if wanted_soon != NULL:
            prefetch(row_of(wanted_soon, row), total.columns)
        for slot in range(count):
            lines[slot] = lines_around(
                job.lines + slot * job.lines_per_view, crossing(&job.walk.views[slot], row),
                job.walk.capacity,
            )
            to_lower[slot] = splat(1) - lines[slot].to_upper
        kept -= vectors_in(columns.stop - columns.first) * count * LANES
        c, weights = columns.first, kept
        while c < columns.stop:
            value = load(pixels + c)
            for slot in range(count):
                value = value + load(weights + slot * LANES) * (
                    to_lower[slot] * load(lines[slot].lower + c)
                    + lines[slot].to_upper * load(lines[slot].upper + c)
                )
            store(pixels + c, value)
            c, weights = c + LANES, weights + count * LANES


cdef void lines_to_ratios(
    Projection* job, int slot, const Overlap* of_bins, const Overlap* of_lines,
    const real* counts, const real* background, real exposure,
) noexcept nogil:
    cdef const View* view = &job.walk.views[slot]
    cdef real* lines = job.lines + slot * job.lines_per_view
    cdef real* values = job.detector.values
    cdef Py_ssize_t bins = job.detector.bins, i
    lines_to_bins(lines, job.walk.capacity, view.rays, of_bins, &job.detector)
    for i in range(bins):
        values[i] = exposure * ratio_of(counts[i], exposure * values[i] + background[i])
    store(values + bins, splat(0))
    bins_to_lines(&job.detector, view.rays, of_lines, lines, job.walk.capacity)


cdef class PackedMaps:
    """Attenuation maps as a sweep reads them, which spares each step that work."""

    cdef Scratch scratch
    cdef Plane* planes

    def __cinit__(self, const real[:, :, :] attenuation):
        cdef Py_ssize_t index
        self.scratch = Scratch()
        self.planes = <Plane*>self.scratch.raw(attenuation.shape[0] * sizeof(Plane))
        for index in range(attenuation.shape[0]):
            self.planes[index] = new_plane(self.scratch, attenuation.shape[1], attenuation.shape[2])
        with nogil:
            for index in range(attenuation.shape[0]):
                pack(attenuation, index, &self.planes[index])
                find_peak(&self.planes[index])


def backproject_ratios(
    const real[:, :, :] activity, PackedMaps maps not None, Py_ssize_t first_map, double scale,
    const double[:, ::1] table, const Py_ssize_t[:] views, const double[:] centers,
    const real[:, :, :] counts, const real[:, :, :] background, const real[:] exposures,
    real[:, :, :] out, bint overwrite,
):
    """Add or write the transpose of exposures * counts / (exposures * projection + background).

    Both ways share one walk through the map. `out` is right only where `activity` is not 0.
    The slices' maps are those from `first_map` on. `background` and `exposures` may be None.
    """
    cdef Scratch scratch = Scratch()
    cdef Py_ssize_t rows = out.shape[1], columns = out.shape[2], index, first, count, slot, i
    cdef Projection job = new_projection(scratch, rows, columns, counts.shape[2], table, PLAIN)
    cdef Plane total = new_plane(scratch, rows, columns)
    cdef Detector given = new_detector(scratch, counts.shape[2], 2)
    cdef real* kept = <real*>scratch.unset(BATCH * rows * vectors_in(columns) * sizeof(vec))
    cdef Py_ssize_t room = overlaps_in(counts.shape[2], job.walk.capacity)
    cdef bint few = views.shape[0] <= FEW_VIEWS
    cdef Overlap* overlaps = new_overlaps(scratch, 2 * room * (views.shape[0] if few else 1))
    cdef Overlap* own
    cdef real* end
    cdef const real* soon
    cdef const Plane* next_map
    job.walk.scale = scale
    with nogil:
        for index in range(out.shape[0]):
            pack(activity, index, &job.image)
            job.walk.attenuation = maps.planes[first_map + index]
            first = 0
            while first < views.shape[0]:
                count = start_batch(&job, table, first)
                clear(job.lines, count * job.lines_per_view)
                soon, next_map = &out[index, 0, 0], NULL
                if first == 0 and index + 1 < out.shape[0]:
                    soon, next_map = &activity[index + 1, 0, 0], &maps.planes[first_map + index + 1]
                # A constant count lets the compiler unroll the loops over views.
                if count == BATCH:
                    end = project_and_keep(&job, BATCH, kept, soon)
                elif count == 2:
                    end = project_and_keep(&job, 2, kept, soon)
                else:
                    end = project_and_keep(&job, 1, kept, soon)
                for slot in range(count):
                    i = views[first + slot]
                    read_view(&given, 0, &counts[i, index, 0], counts.strides[2])
                    if background is not None:
                        read_view(&given, 1, &background[i, index, 0], background.strides[2])
                    own = overlaps + 2 * room * few * (first + slot)
                    if not few or index == 0 or centers[index] != centers[index - 1]:
                        overlaps_of_bins(&job.walk.views[slot], centers[index], given.bins, own)
                        overlaps_of_lines(&job.walk.views[slot], centers[index], &given, own + room)
                    lines_to_ratios(
                        &job, slot, own, own + room, given.values, given.values + given.stride,
                        1 if exposures is None else exposures[i],
                    )
                if count == BATCH:
                    backproject_kept(&job, BATCH, end, &total, next_map)
                elif count == 2:
                    backproject_kept(&job, 2, end, &total, next_map)
                else:
                    backproject_kept(&job, 1, end, &total, next_map)
                first += count
            drain(&total, out, index, not overwrite)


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


cdef struct Quadratic:
    # square x**2 + 2 linear x = constant, and |linear| + sqrt(linear**2 + square constant)
    vec square, linear, constant, root


cdef inline void pose_step(
    Quadratic* step, vec image, vec sensitivity, vec floor, vec ratios, Sums prior
) noexcept nogil:
    cdef vec used = larger(sensitivity, floor), square = prior.bend + prior.bend
    # The equation is scaled, so that no square overflows.
    cdef vec scale = rough_reciprocal(used + magnitude(prior.slope) + square * image)
    step.square = (square + square) * scale
    step.linear = (used + prior.slope - square * image) * scale
    step.constant = (image + image) * ((ratios + (used - sensitivity)) * scale)


cdef inline vec solution_of(const Quadratic* step) noexcept nogil:
    """The positive one, without cancellation."""
    cdef vec above = where_less(splat(0), step.linear, step.constant, step.root)
    cdef vec value = above / where_less(splat(0), step.linear, step.root, step.square)
    return where_less(splat(faded()), value, value, splat(0))


cdef inline void step_row(
    const Pairs* given, const real* sensitivity, vec floor, real* ratios, Quadratic* steps
) noexcept nogil:
    """In three loops, since one would wait for its own long chain."""
    cdef Pairs pairs = given[0]  # a copy, which no store can change
    cdef Py_ssize_t columns = pairs.columns, i, c
    for i in range(vectors_in(columns)):
        c = i * LANES
        pose_step(
            &steps[i], load(pairs.rows[<int>SAME_ROW] + c), load_some(sensitivity + c, columns - c),
            floor, load_some(ratios + c, columns - c), totals_at(&pairs, c),
        )
    for i in range(vectors_in(columns)):
        steps[i].root = magnitude(steps[i].linear) + square_root(
            steps[i].linear * steps[i].linear + steps[i].square * steps[i].constant
        )
    for i in range(vectors_in(columns)):
        store_some(ratios + i * LANES, solution_of(&steps[i]), columns - i * LANES)


def penalised_step(
    const real[:, :, :] image, const real[:, :, :] scales, const real[:, :, :] guide,
    Py_ssize_t first, const real[:, :, ::1] weights, bint relative, real gamma,
    const real[:, :, ::1] sensitivity, const real[:] floors, real[:, :, ::1] ratios,
):
    """As `em_step` by De Pierro's update, with the prior of `prior_derivatives`.

    The last three arrays hold the slices from `first` on.
    """
    cdef Scratch scratch = Scratch()
    cdef Ring ring = new_ring(scratch, image, first, weights, relative, gamma)
    cdef Py_ssize_t rows = image.shape[1], columns = image.shape[2], index, row
    cdef Quadratic* steps = <Quadratic*>scratch.raw(vectors_in(columns) * sizeof(Quadratic))
    cdef const real* seen
    cdef real* new
    with nogil:
        for index in range(ratios.shape[0]):
            for row in range(rows):
                seen, new = &sensitivity[index, row, 0], &ratios[index, row, 0]
                prefetch(seen, columns)
                prefetch(new, columns)
                sum_up_to(&ring, (first + index) * rows + row, image, scales, guide)
                step_row(&ring.pairs, seen, splat(floors[index]), new, steps)


def momentum_step(
    const real[::1] image, const real[::1] anchor, const real[::1] sensitivity,
    const real[::1] gradient, const real[::1] curvature, real[::1] remembered, real[::1] velocity,
    real[::1] change, real[::1] changes, real[::1] images,
    real boost, real length, real momentum, real lift, real trust,
):
    """Replace `change` by the next image of a preconditioned descent with momentum.

    The backprojected ratios of all views are taken as remembered + boost * change. The image
    stays within a factor `trust` of `anchor`, and `lift` lets it leave zero. `changes` and
    `images` are running sums, of `change` as it comes and as it goes.
    """
    cdef Py_ssize_t turn, first, count, i, j
    cdef real ratios, bend, new, per_trust = 1 / trust
    # With this many arrays that might overlap, a compiler only vectorises stores to the stack.
    cdef real[STRETCH] stepped
    with nogil:
        for turn in range(parts_in(image.shape[0], STRETCH)):
            first = turn * STRETCH
            count = min(<Py_ssize_t>STRETCH, image.shape[0] - first)
            for j in range(count):
                i = first + j
                ratios = remembered[i] + boost * change[i]
                bend = max(sensitivity[i], remembered[i], ratios) / (image[i] + lift) + curvature[i]
                new = (ratios - sensitivity[i] - gradient[i]) / max(bend, <real>FLT_MIN)
                new = max(image[i] + momentum * velocity[i] + length * new, anchor[i] * per_trust)
                stepped[j] = flushed(min(new, trust * (anchor[i] + (lift + lift))))
            add_to(&changes[first], &change[first], count)
            add_to(&images[first], stepped, count)
            for j in range(count):
                velocity[first + j] = stepped[j] - image[first + j]
                change[first + j] = stepped[j]
