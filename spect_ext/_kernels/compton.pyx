"""Follows photons through a body, and tallies what they would scatter toward a ring of cameras.

Positions are in cells, as (slice, row, column); lengths are in cm. A photon's shift is how far
its wavelength has grown, in Compton wavelengths: each scatter adds 1 - cos(angle).
"""

cimport cython
from libc.math cimport M_PI, cos, exp, fabs, log, sin, sqrt
from libc.stdint cimport uint64_t

cdef enum:
    MOST_AZIMUTHS = 64
    STEPS_AT_ONCE = 32

cdef double FAINT = 0.12  # the transmission below which a flight may end
cdef double FAR = 1e30


cdef struct Photon:
    double place[3]
    double heading[3]
    double shift
    double weight
    uint64_t state


cdef inline double uniform(Photon* photon) noexcept nogil:
    """SplitMix64 (Steele, Lea and Flood 2014)."""
    photon.state += 0x9E3779B97F4A7C15ULL
    cdef uint64_t bits = photon.state
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
    return <long long>((bits ^ (bits >> 31)) >> 11) / 9007199254740992.0


cdef inline double fraction(double value) noexcept nogil:
    return value - <long long>value


cdef inline Py_ssize_t clamped(double place, Py_ssize_t count) noexcept nogil:
    return min(max(<Py_ssize_t>place, 0), count - 1)


cdef inline double survival(double depth) noexcept nogil:
    """exp(-depth), closely for the thin steps that matter, and positive for any."""
    return 1 / (1 + depth * (1 + depth * (0.5 + depth * (1 / 6.0 + depth * (1 / 24.0)))))


cdef inline void deposit(
    float** targets, const float* factors, int count, const float* scores, Py_ssize_t width
) noexcept nogil:
    """Apart from the march, so that the processor can wait for many cells at once."""
    cdef float[8] sums
    cdef Py_ssize_t i, start, j
    cdef float* target
    cdef float factor
    for i in range(count):
        target, factor = targets[i], factors[i]
        for start in range(width // 8):  # fixed blocks, read before written, become vectors
            for j in range(8):
                sums[j] = target[8 * start + j] + factor * scores[8 * start + j]
            for j in range(8):
                target[8 * start + j] = sums[j]


cdef inline void deflect(Photon* photon, double cosine) noexcept nogil:
    cdef double* heading = photon.heading
    cdef double turn = 2 * M_PI * uniform(photon), sine = sqrt(max(1 - cosine * cosine, 0))
    cdef double up = sine * cos(turn), aside = sine * sin(turn)
    cdef double level = sqrt(heading[1] * heading[1] + heading[2] * heading[2])
    cdef double row = 1, column = 0
    if level > 1e-9:
        row, column = heading[1] / level, heading[2] / level
    cdef double onward = cosine * level - up * heading[0]
    heading[0] = cosine * heading[0] + up * level
    heading[1] = onward * row - aside * column
    heading[2] = onward * column + aside * row


@cython.final
@cython.auto_pickle(False)
cdef class Transport:
    """A body and a line's tables. Beyond its first and last slices the body stays the same.

    `cells` holds each cell's attenuation and the share of it that is Compton's. By shift, in
    steps of `shift_step`, `by_shift` holds the attenuation over the line's, and how much a photon
    is worth following. `responses` is by shift and then by cosine from -1 to 1, with two values
    to tally. `cameras` holds the row and column of each azimuth's heading; their number is a
    multiple of 4. `per_cosine` turns Klein and Nishina's bracket into a probability density at the
    line's `wavelength`.
    """

    cdef const float[:, :, :, ::1] cells
    cdef const double[:, ::1] by_shift
    cdef const float[:, :, ::1] responses
    cdef const float[:, ::1] cameras
    cdef double[3] per_cm
    cdef double step, reach, shift_step, wavelength, per_cosine
    cdef int orders

    def __init__(
        self, cells, cell_size, double reach, by_shift, responses, cameras,
        double shift_step, double wavelength, double per_cosine, int orders,
    ):
        self.cells, self.by_shift, self.responses = cells, by_shift, responses
        self.cameras = cameras
        self.per_cm = [1 / size for size in cell_size]
        self.step, self.reach, self.orders = cell_size[1], reach, orders
        self.shift_step, self.wavelength, self.per_cosine = shift_step, wavelength, per_cosine

    def follow(
        self, const double[:, ::1] places, const double[::1] voxel, const double[::1] ends,
        double falloff, const double[::1] tilts, const double[::1] offsets, uint64_t key,
        Py_ssize_t first, float[:, :, :, ::1] tally,
    ):
        """Emit photons `first` onward from the voxels with corners `places`, and add to `tally`.

        A voxel outside `ends` stands for all like it further out, which are sampled ever less
        densely, by e in `falloff` cells. `tilts` cuts the axial cosine into equally likely parts.
        """
        cdef Photon photon
        cdef Py_ssize_t i
        cdef int _order
        cdef double share
        with nogil:
            for i in range(places.shape[0]):
                photon.state = key + <uint64_t>(first + i) * 0xD1342543DE82EF95ULL
                photon.shift, photon.weight = 0, 1
                self.place(&photon, &places[i, 0], &voxel[0], &ends[0], falloff)
                # Neighbours in the sequence start close together, so spread their headings evenly.
                self.aim(
                    &photon, &tilts[0], tilts.shape[0] - 1,
                    fraction(offsets[0] + (first + i) * 0.7548776662466927),
                    fraction(offsets[1] + (first + i) * 0.5698402909980532),
                )
                for _order in range(self.orders):
                    share = self.fly(&photon, tally)
                    if share == 0 or not self.scatter(&photon, share):
                        break

    cdef inline void place(
        self, Photon* photon, const double* corner, const double* voxel, const double* ends,
        double falloff,
    ) noexcept nogil:
        cdef int axis
        cdef double middle = corner[0] + voxel[0] / 2, kept, beyond
        for axis in range(3):
            photon.place[axis] = corner[axis] + voxel[axis] * uniform(photon)
        if not ends[0] < middle < ends[1]:
            kept = 1 - exp(-self.reach * self.per_cm[0] / falloff)
            photon.weight = 1 / (1 - kept * uniform(photon))
            beyond = falloff * log(photon.weight)
            photon.weight *= kept
            photon.place[0] = ends[0] - beyond if middle < ends[0] else ends[1] + beyond

    cdef inline void aim(
        self, Photon* photon, const double* tilts, Py_ssize_t parts, double turn, double rank
    ) noexcept nogil:
        cdef Py_ssize_t part = clamped(rank * parts, parts)
        cdef double width = tilts[part + 1] - tilts[part]
        cdef double tilt = tilts[part] + width * (rank * parts - part)
        cdef double level = sqrt(max(1 - tilt * tilt, 0))
        photon.weight *= width * parts / 2
        photon.heading[0] = tilt
        photon.heading[1] = level * cos(2 * M_PI * turn)
        photon.heading[2] = level * sin(2 * M_PI * turn)

    cdef inline double fly(self, Photon* photon, float[:, :, :, ::1] tally) noexcept nogil:
        """Tally the whole ray, weighted by its transmission, and move to a collision on it.

        Returns Compton's share there, or 0 if the photon escapes.
        """
        cdef double[3] rate
        cdef double enters = 0, leaves = FAR, margin, near, far
        cdef int axis
        for axis in range(3):
            rate[axis] = photon.heading[axis] * self.per_cm[axis]
            if fabs(rate[axis]) < 1e-12:
                rate[axis] = 1e-12
            margin = self.reach * self.per_cm[0] if axis == 0 else 0
            near = (-margin - photon.place[axis]) / rate[axis]
            far = (self.cells.shape[axis] + margin - photon.place[axis]) / rate[axis]
            enters, leaves = max(enters, min(near, far)), min(leaves, max(near, far))
        cdef Py_ssize_t slices = self.cells.shape[0]
        if slices == 1:  # it stands for many alike, so every ray stays in it
            photon.place[0], rate[0], leaves = 0.5, 0, min(leaves, enters + 10 * self.reach)

        cdef float[2 * MOST_AZIMUTHS] scores
        cdef Py_ssize_t band = self.band(photon.shift), width = tally.shape[3]
        self.score(photon, band, scores)
        cdef double scale = self.by_shift[band, 0], collides = uniform(photon)
        cdef double stride = self.step * uniform(photon), along = enters + stride
        cdef double passed = 1, before, mu, last = -1, height, share = 0, collision = 0
        cdef double boost = 1  # for surviving the roulette
        cdef Py_ssize_t layer, row, column
        cdef float* targets[STEPS_AT_ONCE]
        cdef float[STEPS_AT_ONCE] factors
        cdef int held = 0
        while along < leaves:
            height = photon.place[0] + rate[0] * along
            layer = clamped(height, slices)
            row = clamped(photon.place[1] + rate[1] * along, self.cells.shape[1])
            column = clamped(photon.place[2] + rate[2] * along, self.cells.shape[2])
            mu = self.cells[layer, row, column, 0]
            before = passed
            passed *= survival(scale * stride * (mu if last < 0 else (mu + last) / 2))
            if passed <= collides < before:
                collision = along - stride * (collides - passed) / (before - passed)
                share = self.cells[layer, row, column, 1]
            if 0 <= height < slices:
                targets[held], factors[held] = &tally[layer, row, column, 0], boost * passed
                held += 1
                if held == STEPS_AT_ONCE:
                    deposit(targets, factors, held, scores, width)
                    held = 0
            elif share > 0 and height * rate[0] > 0:
                break
            if boost * passed < FAINT and passed <= collides:  # Russian roulette
                if uniform(photon) < 0.5:
                    break
                boost *= 2
            last, stride = mu, self.step
            along += stride
        deposit(targets, factors, held, scores, width)
        for axis in range(3):
            photon.place[axis] += rate[axis] * collision
        return share

    cdef inline Py_ssize_t band(self, double shift) noexcept nogil:
        return clamped(shift / self.shift_step + 0.5, self.by_shift.shape[0])

    cdef inline void score(self, Photon* photon, Py_ssize_t band, float* scores) noexcept nogil:
        cdef Py_ssize_t k, at, count = self.responses.shape[1]
        cdef float half = count / 2.0, weight = photon.weight
        cdef float row = half * photon.heading[1], column = half * photon.heading[2]
        for k in range(self.cameras.shape[0]):
            at = <Py_ssize_t>(half + row * self.cameras[k, 0] + column * self.cameras[k, 1])
            at = min(at, count - 1)
            scores[2 * k] = weight * self.responses[band, at, 0]
            scores[2 * k + 1] = weight * self.responses[band, at, 1]

    cdef inline bint scatter(self, Photon* photon, double share) noexcept nogil:
        """Deflect by an angle that the window may still accept. False if the photon is dropped."""
        cdef Py_ssize_t band = self.band(photon.shift)
        cdef double widest = min((self.by_shift.shape[0] - 1) * self.shift_step - photon.shift, 2)
        if widest <= 0:
            return False
        cdef double gained = widest * uniform(photon), cosine = 1 - gained
        cdef double wavelength = self.wavelength + photon.shift
        cdef double kept = wavelength / (wavelength + gained)
        cdef double klein_nishina = kept * kept * (kept + 1 / kept - 1 + cosine * cosine)
        photon.weight *= share / self.by_shift[band, 0] * klein_nishina * self.per_cosine * widest
        photon.shift += gained
        # Russian roulette on what the photon can still add.
        cdef double chance = min(photon.weight * self.by_shift[self.band(photon.shift), 1], 1)
        if uniform(photon) >= chance:
            return False
        photon.weight /= chance
        deflect(photon, cosine)
        return True
