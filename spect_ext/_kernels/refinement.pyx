# The steps of krylov.py for one slice of Chang's refinement, where NumPy's would be the slow part.
#
# They solve (I - A) x = b. A is a sum of filtered products of x * scales, and 0 where those are.

cdef enum:
    RESTART = 30  # directions


cdef struct Direction:
    real* change  # in x
    real* image  # of that, under I - A
    double square  # of the image's length


cdef double dot(const real* one, const real* other, Py_ssize_t fours) noexcept nogil:
    """Of that many fours of vectors."""
    cdef vec[4] totals
    cdef real[16] lanes
    cdef double total = 0
    cdef Py_ssize_t i, j
    totals[0] = totals[1] = totals[2] = totals[3] = splat(0)
    for i in range(fours):
        for j in range(4):
            totals[j] = totals[j] + (
                load(one + (4 * i + j) * LANES) * load(other + (4 * i + j) * LANES)
            )
    store(lanes, (totals[0] + totals[1]) + (totals[2] + totals[3]))
    for j in range(LANES):
        total += lanes[j]
    return total


cdef void plus_multiple(
    const real* one, double factor, const real* other, Py_ssize_t fours, real* out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(4 * fours):
        store(out + i * LANES, load(one + i * LANES) + splat(factor) * load(other + i * LANES))


cdef class Refinement:
    """The last four arguments are as for `new_products` and `filter_products`."""

    cdef tuple plans  # which `products` points into
    cdef Scratch scratch
    cdef Products products
    cdef const real[:, :, :] factors
    cdef const real[:, :, :, :, ::1] responses
    cdef Py_ssize_t pixels, fours, held
    cdef real* scales
    cdef real* solution
    cdef real* residual
    cdef Direction[RESTART] directions
    cdef double start, size, gain  # the lengths of b and the residual, and A's last gain

    def __cinit__(
        self, const real[:, ::1] b, const real[:, ::1] scales, const real[:, :, :] factors,
        down, across, const real[:, :, :, :, ::1] responses,
    ):
        self.scratch, self.factors, self.responses = Scratch(), factors, responses
        self.plans = down, across
        self.products = new_products(self.scratch, b.shape[0], b.shape[1], down, across)
        self.pixels = b.shape[0] * b.shape[1]
        self.fours = parts_in(self.pixels, 4 * LANES)
        self.scales, self.solution, self.residual = self.vector(), self.vector(), self.vector()
        with nogil:
            memcpy(self.scales, &scales[0, 0], self.pixels * sizeof(real))
            memcpy(self.solution, &b[0, 0], self.pixels * sizeof(real))
            self.start = self.length_of(self.solution)
            self.apply(self.solution, self.residual)
            self.size = self.length_of(self.residual)
            self.gain = self.size / self.start

    cdef real* vector(self) except NULL:
        """With zeros after the pixels."""
        cdef Py_ssize_t room = 4 * LANES * self.fours
        cdef real* values = <real*>self.scratch.unset(room * sizeof(real))
        clear(values + self.pixels, room - self.pixels)
        return values

    cdef double length_of(self, const real* values) noexcept nogil:
        return sqrt(dot(values, values, self.fours))

    cdef void apply(self, const real* values, real* out) noexcept nogil:
        cdef const real* scales = self.scales
        cdef Py_ssize_t count = self.pixels, i
        cdef real value
        for i in range(count):
            out[i] = values[i] * scales[i]
        filter_products(&self.products, out, self.factors, self.responses, out)
        for i in range(count):
            value = out[i]
            out[i] = value if scales[i] != 0 else 0

    def error(self):
        """An estimate of the residual that `write` leaves, over b."""
        return self.gain * self.size / self.start

    def step(self):
        cdef Py_ssize_t fours = self.fours, i
        cdef Direction* new = &self.directions[self.held]
        cdef const Direction* old
        cdef double share
        if new.image == NULL:
            new.change, new.image = self.vector(), self.vector()
        with nogil:
            self.apply(self.residual, new.image)
            self.gain = self.length_of(new.image) / self.size
            plus_multiple(self.residual, -1, new.image, fours, new.image)
            memcpy(new.change, self.residual, self.pixels * sizeof(real))
            for i in range(self.held):
                old = &self.directions[i]
                share = dot(new.image, old.image, fours) / old.square
                plus_multiple(new.image, -share, old.image, fours, new.image)
                plus_multiple(new.change, -share, old.change, fours, new.change)
            new.square = dot(new.image, new.image, fours)
            if new.square > 0:
                share = dot(new.image, self.residual, fours) / new.square
                plus_multiple(self.residual, -share, new.image, fours, self.residual)
                plus_multiple(self.solution, share, new.change, fours, self.solution)
                self.size = self.length_of(self.residual)
                self.held = (self.held + 1) % RESTART

    def write(self, real[:, ::1] out):
        """Adding the residual is a step that costs nothing, and leaves A times the residual."""
        cdef real* values = &out[0, 0]
        memcpy(values, self.solution, self.pixels * sizeof(real))
        add_to(values, self.residual, self.pixels)
