# Up to LANES slices laid out with a slice in each lane.
#
# The slices share their geometry, so every access is a whole aligned vector with scalar weights.

cdef struct Stack:
    real* values  # [row][column][lane], with a spare column before and after each row
    Py_ssize_t rows, columns, stride


cdef Stack new_stack(Scratch scratch, Py_ssize_t rows, Py_ssize_t columns) except *:
    cdef Py_ssize_t stride = (columns + 2) * LANES
    return Stack(scratch.reals(rows * stride) + LANES, rows, columns, stride)


cdef inline real* stack_row(const Stack* stack, Py_ssize_t row) noexcept nogil:
    return stack.values + row * stack.stride


cdef void stack_up(const real[:, :, :] images, Stack* stack) noexcept nogil:
    cdef Py_ssize_t size = sizeof(real), slices = images.shape[0], i
    cdef Py_ssize_t apart = images.strides[0] // size
    if images.strides[1] == size != images.strides[2]:
        for i in range(stack.columns):
            copy_rows(
                &images[0, 0, i], 1, apart, stack.rows, slices,
                stack.values + i * LANES, stack.stride,
            )
    else:
        for i in range(stack.rows):
            copy_rows(
                &images[0, i, 0], images.strides[2] // size, apart, stack.columns, slices,
                stack_row(stack, i), LANES,
            )


cdef void unstack(const Stack* stack, real[:, :, :] images, bint add) noexcept nogil:
    """Write or add it to slices whose rows or whose columns are contiguous."""
    cdef Py_ssize_t size = sizeof(real), slices = images.shape[0], i
    cdef Py_ssize_t apart = images.strides[0] // size
    if images.strides[2] == size or stack.columns == 1:
        for i in range(stack.rows):
            transpose(
                stack_row(stack, i), LANES, stack.columns, slices, &images[0, i, 0], apart, add
            )
    else:
        for i in range(stack.columns):
            transpose(
                stack.values + i * LANES, stack.stride, stack.rows, slices,
                &images[0, 0, i], apart, add,
            )


cdef real scale_stack(Stack* stack, real factor) noexcept nogil:
    """Return the largest magnitude that results."""
    cdef real* values = stack.values - LANES
    cdef vec value, most = splat(0)
    cdef Py_ssize_t i
    for i in range(stack.rows * stack.stride // LANES):
        value = splat(factor) * load(values + i * LANES)
        most = larger(magnitude(value), most)
        store(values + i * LANES, value)
    return largest_lane(most)
