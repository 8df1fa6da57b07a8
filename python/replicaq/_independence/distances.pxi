# Summaries of the distances D between the levels (distinct values) of one variable.
# None of them stores the distances, so memory stays linear in the number of levels.

cdef inline double distance(
    const double[:, ::1] levels, Py_ssize_t i, Py_ssize_t k, bint chi_square
) noexcept nogil:
    cdef double total = 0, term
    cdef Py_ssize_t c
    for c in range(levels.shape[1]):
        term = (levels[i, c] - levels[k, c]) * (levels[i, c] - levels[k, c])
        if chi_square:
            term /= levels[i, c] + levels[k, c] + TINY
        total += term
    return total


# The bits of doubles that are not negative sort as the doubles do.
cdef union Double:
    double value
    uint64_t bits


cdef double select_on_line(
    const double[:, ::1] levels, const int64_t[::1] counts, bint chi_square, int64_t rank
) noexcept nogil:
    """Bisect on the answer's bits. Sorted scalars let one sweep count the pairs below it."""
    cdef Double answer, trial
    cdef Py_ssize_t i, first
    cdef int64_t below, near
    cdef int bit
    answer.bits = 0
    for bit in range(62, -1, -1):
        trial.bits = answer.bits | (<uint64_t>1 << bit)
        below = near = first = 0
        for i in range(levels.shape[0]):
            while first < i and not distance(levels, first, i, chi_square) < trial.value:
                near -= counts[first]
                first += 1
            below += near * counts[i]
            near += counts[i]
        if below <= rank:
            answer = trial
    return answer.value


cdef double select_in_space(
    const double[:, ::1] levels, const int64_t[::1] counts, bint chi_square, int64_t rank,
    int64_t[::1] histogram, Pulse pulse
) except -1 nogil:
    """Find the answer's bits 16 at a time, each from a histogram of all the pairs."""
    cdef Double answer, pair
    cdef uint64_t known = 0, digit
    cdef Py_ssize_t i, k
    cdef int shift
    answer.bits = 0
    for shift in range(48, -1, -16):
        histogram[:] = 0
        for i in range(levels.shape[0]):
            for k in range(i):
                pair.value = distance(levels, i, k, chi_square)
                if pair.bits & known == answer.bits:
                    histogram[(pair.bits >> shift) & 0xFFFF] += counts[i] * counts[k]
            pulse.count(8.0 * i * levels.shape[1])
        digit = 0
        while rank >= histogram[digit]:
            rank -= histogram[digit]
            digit += 1
        answer.bits |= digit << shift
        known |= <uint64_t>0xFFFF << shift
    return answer.value


def median_distance(
    const double[:, ::1] levels, const int64_t[::1] counts, bint chi_square, Pulse pulse
):
    """The upper median of D over the pairs of observations. Scalar levels must be sorted."""
    cdef int64_t observations = 0, equal = 0, rank
    cdef int64_t[::1] histogram
    cdef Py_ssize_t i
    cdef double median
    for i in range(counts.shape[0]):
        observations += counts[i]
        equal += counts[i] * (counts[i] - 1) // 2
    rank = observations * (observations - 1) // 4 - equal
    if rank < 0:
        return 0.0
    if levels.shape[1] == 1:
        return select_on_line(levels, counts, chi_square, rank)
    histogram = np.empty(1 << 16, np.int64)
    with nogil:
        median = select_in_space(levels, counts, chi_square, rank, histogram, pulse)
    return median


def total_distance(
    const double[:, ::1] levels, const int64_t[::1] counts, bint chi_square, Pulse pulse
):
    """The sum of D over the ordered pairs of observations."""
    cdef double total = 0, row
    cdef Py_ssize_t i, k
    with nogil:
        for i in range(levels.shape[0]):
            row = 0
            for k in range(i):
                row += counts[k] * distance(levels, i, k, chi_square)
            total += 2 * counts[i] * row
            pulse.count(8.0 * i * levels.shape[1])
    return total


def fill_table(
    double[:, ::1] table, const double[:, ::1] levels, bint chi_square, double rate, Pulse pulse
):
    """Write 2^(-rate × D) for every two levels."""
    cdef Py_ssize_t i, k
    with nogil:
        for i in range(levels.shape[0]):
            for k in range(i + 1):
                table[i, k] = table[k, i] = decayed(rate * distance(levels, i, k, chi_square))
            pulse.count(8.0 * i * (levels.shape[1] + 8))
