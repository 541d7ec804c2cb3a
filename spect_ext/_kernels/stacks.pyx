# Up to LANES slices laid out with a slice in each lane.
#
# The slices share their geometry, so every access is a whole aligned vector with scalar weights.

cdef struct Stack:
    real* values  # [row][column][lane], with a spare column before and after each row
    Py_ssize_t rows, columns, stride


cdef Stack new_stack(
    Scratch scratch, Py_ssize_t rows, Py_ssize_t columns, bint zeros=True
) except *:
    """Without `zeros` only the spare columns are set, and `stack_up` must fill every lane."""
    cdef Py_ssize_t stride = (columns + 2) * LANES, row
    cdef real* values = <real*>scratch.unset((rows * stride + 2 * MARGIN) * sizeof(real)) + MARGIN
    if zeros:
        clear(values, rows * stride)
    for row in range(rows + 1):
        clear(values + row * stride - LANES, 2 * LANES)
    return Stack(values + LANES, rows, columns, stride)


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


cdef real peak_of(const Stack* stack) noexcept nogil:
    cdef vec[2] most
    cdef Py_ssize_t row, i
    cdef int k
    most[0] = most[1] = splat(0)
    for row in range(stack.rows):
        for i in range(parts_in(stack.columns, 2)):
            for k in range(2):
                most[k] = larger(
                    thickness_of(load(stack_row(stack, row) + (2 * i + k) * LANES)), most[k]
                )
    return largest_lane(larger(most[0], most[1]))
