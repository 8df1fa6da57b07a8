# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
# distutils: language = c++
# distutils: extra_compile_args = -std=c++20 -O3 -ffp-contract=off
"""The loops of dHSIC. They run without the GIL, and never form an n × n matrix."""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t

import numpy as np


cdef extern from "strip.h" namespace "replicaq::dhsic" nogil:
    enum:
        STRIP "replicaq::dhsic::kStrip"
    const double TINY "replicaq::dhsic::kTiny"

    cdef cppclass Strip:
        Py_ssize_t coordinates
        const double* rates
        const uint8_t* chi_square
        const double* points
        const double* strip_points
        Py_ssize_t tables
        const int32_t* lines
        const double* strip_kernels
        const double* weights

    double decayed(double exponent)
    void transpose(const double** sources, Py_ssize_t count, double* lines)
    void sum_rows(const Strip& strip, int width, Py_ssize_t begin, Py_ssize_t end, double* sums)


STRIP_ROWS = STRIP


@cython.final
cdef class Pulse:
    """Calls `report(done)` every few hundredths of a second of work.

    Running Python code lets Ctrl-C through, and whatever `report` raises ends the loop.
    """

    cdef object report
    cdef double work
    cdef double done  # resamples, the current one's fraction included

    def __init__(self, report):
        self.report = report

    cdef inline int count(self, double work) except -1 nogil:
        self.work += work
        if self.work > 1e8:
            self.work = 0
            with gil:
                self.report(self.done)
        return 0


include "distances.pxi"


cdef inline uint64_t mix(uint64_t z) noexcept nogil:
    """The output function of SplitMix64."""
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline uint32_t draw_below(uint64_t* state, uint32_t bound) noexcept nogil:
    """An exactly uniform draw, by Lemire's multiplication with rejection."""
    cdef uint64_t product
    while True:
        state[0] += 0x9E3779B97F4A7C15ULL
        product = (mix(state[0]) >> 32) * bound
        if <uint32_t>product >= bound or <uint32_t>product >= (<uint32_t>0 - bound) % bound:
            return product >> 32


cdef aligned_lines(Py_ssize_t lines):
    """Room for some lines of a strip, placed so that no vector straddles two cache lines."""
    room = np.zeros((lines + 2) * STRIP)
    skip = -room.ctypes.data % 64 // 8
    return room[skip:skip + (lines + 1) * STRIP].reshape(-1, STRIP)


@cython.final
cdef class Evaluator:
    """Computes the three terms of dHSIC for a `Kernels` and its resamples, on one thread."""

    # Shared and read-only; `Kernels` describes them.
    cdef const int32_t[:, ::1] codes
    cdef const int64_t[::1] first_level, first_number, widths
    cdef const double[::1] numbers, rates
    cdef const uint8_t[::1] chi_square
    cdef Py_ssize_t variables, observations
    cdef int vector_width
    cdef Pulse pulse

    # The current sample, and its distinct rows with the number of times that each occurs.
    cdef int32_t[:, ::1] sample, rows
    cdef double[::1] weights
    cdef int32_t[::1] slots
    cdef double[::1] row_means, means

    # What `strip` points to.
    cdef Strip strip
    cdef double[::1] points, coordinate_rates
    cdef uint8_t[::1] coordinate_chi_square
    cdef int32_t[::1] lines
    cdef double[:, ::1] strip_points, strip_kernels

    def __init__(self, kernels, Pulse pulse, int vector_width):
        self.codes, self.numbers, self.rates = kernels.codes, kernels.numbers, kernels.rates
        self.first_level, self.first_number = kernels.first_level, kernels.first_number
        self.widths, self.chi_square = kernels.widths, kernels.chi_square
        self.variables, self.observations = kernels.codes.shape
        self.vector_width = vector_width
        self.pulse = pulse

        cdef Py_ssize_t n = self.observations, d = self.variables
        coordinates, tabulated = kernels.widths.sum(), kernels.widths == 0
        self.sample = kernels.codes.copy()
        self.rows = np.empty((n, d), np.int32)
        self.weights = np.empty(n)
        self.slots = np.empty(2 << int(n).bit_length(), np.int32)
        self.row_means = np.empty(self.first_level[d])
        self.means = np.empty(d)
        self.points = np.empty(n * coordinates + 1)
        self.coordinate_rates = np.empty(coordinates + 1)
        self.coordinate_chi_square = np.empty(coordinates + 1, np.uint8)
        self.lines = np.empty(n * tabulated.sum() + 1, np.int32)
        self.strip_points = aligned_lines(coordinates)
        self.strip_kernels = aligned_lines(np.diff(kernels.first_level)[tabulated].sum())

        self.strip.rates = &self.coordinate_rates[0]
        self.strip.chi_square = &self.coordinate_chi_square[0]
        self.strip.points = &self.points[0]
        self.strip.strip_points = &self.strip_points[0, 0]
        self.strip.lines = &self.lines[0]
        self.strip.strip_kernels = &self.strip_kernels[0, 0]
        self.strip.weights = &self.weights[0]

    def marginals(self):
        """The row means of the data's kernel matrices, level by level, and their means."""
        cdef Py_ssize_t j
        self.sample[:, :] = self.codes
        with nogil:
            for j in range(self.variables):
                self.average_kernel(j)
        return np.array(self.row_means), np.array(self.means)

    def observed(self, const double[::1] row_means, const double[::1] means):
        """mean(∏ K), ∏ a and mean(∏ r) of the data, given its marginals."""
        cdef double[::1] terms = np.empty(3)
        self.sample[:, :] = self.codes
        self.row_means[:] = row_means
        self.means[:] = means
        with nogil:
            self.evaluate(&terms[0])
        return np.asarray(terms)

    def resample(
        self, const double[::1] row_means, const double[::1] means, const uint64_t[:] seeds,
        bint bootstrap, double[:] out
    ):
        """Write the dHSIC of one resample for each seed. The first variable stays in place."""
        cdef double terms[3]
        cdef uint64_t state
        cdef Py_ssize_t b, j
        self.row_means[:] = row_means
        self.means[:] = means
        with nogil:
            for b in range(seeds.shape[0]):
                self.pulse.done = b
                state = seeds[b]
                for j in range(1, self.variables):
                    if bootstrap:
                        self.redraw(j, &state)
                        self.average_kernel(j)
                    else:
                        # A permutation only moves the row means along with their levels.
                        self.shuffle(j, &state)
                self.evaluate(terms)
                out[b] = terms[0] + terms[1] - 2 * terms[2]

    cdef void shuffle(self, Py_ssize_t j, uint64_t* state) noexcept nogil:
        # Locals stay in registers; the fields might be aliased by every store.
        cdef const int32_t* codes = &self.codes[j, 0]
        cdef int32_t* sample = &self.sample[j, 0]
        cdef uint64_t stream = state[0]
        cdef Py_ssize_t i, other
        for i in range(self.observations):
            other = draw_below(&stream, i + 1)
            sample[i] = sample[other]
            sample[other] = codes[i]
        state[0] = stream

    cdef void redraw(self, Py_ssize_t j, uint64_t* state) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.observations):
            self.sample[j, i] = self.codes[j, draw_below(state, self.observations)]

    cdef int evaluate(self, double* terms) except -1 nogil:
        cdef double before[STRIP]
        cdef double within[STRIP]
        cdef double n = self.observations, joint = 0, cross = 0, product, done = self.pulse.done
        cdef Py_ssize_t count = self.merge_rows(), start = 0, end, i, j

        self.load_rows(0, self.variables, count)
        while start < count:
            end = min(start + STRIP, count)
            self.load_strip(0, self.variables, start, end)
            # By symmetry, the rows before the strip stand for those after it too.
            sum_rows(self.strip, self.vector_width, 0, start, before)
            sum_rows(self.strip, self.vector_width, start, end, within)
            for i in range(end - start):
                joint += self.weights[start + i] * (2 * before[i] + within[i])
            self.pulse.done = done + <double>end * end / count / count
            self.count_work(end)
            start = end
        self.pulse.count(16 * n * self.variables)

        for i in range(count):
            product = self.weights[i]
            for j in range(self.variables):
                product *= self.row_means[self.first_level[j] + self.rows[i, j]]
            cross += product
        product = 1
        for j in range(self.variables):
            product *= self.means[j]
        terms[0], terms[1], terms[2] = joint / (n * n), product, cross / n
        return 0

    cdef int average_kernel(self, Py_ssize_t j) except -1 nogil:
        """Set the row means and the mean of variable j's kernel matrix in the current sample."""
        cdef double sums[STRIP]
        cdef double n = self.observations, total = 0
        cdef Py_ssize_t levels = self.first_level[j + 1] - self.first_level[j]
        cdef Py_ssize_t count = 0, start = 0, end, i

        self.weights[:levels] = 0
        for i in range(self.observations):
            self.weights[self.sample[j, i]] += 1
        for i in range(levels):
            if self.weights[i] > 0:
                self.rows[count, j] = i
                self.weights[count] = self.weights[i]
                count += 1
        self.load_rows(j, j + 1, count)
        while start < count:
            end = min(start + STRIP, count)
            self.load_strip(j, j + 1, start, end)
            sum_rows(self.strip, self.vector_width, 0, count, sums)
            for i in range(start, end):
                self.row_means[self.first_level[j] + self.rows[i, j]] = sums[i - start] / n
                total += self.weights[i] * sums[i - start]
            self.count_work(count)
            start = end
        self.means[j] = total / (n * n)
        return 0

    cdef inline int count_work(self, Py_ssize_t rows) except -1 nogil:
        return self.pulse.count(
            <double>rows * STRIP * (4 + self.strip.coordinates + self.strip.tables)
        )

    cdef Py_ssize_t merge_rows(self) noexcept nogil:
        """Collect the sample's distinct rows through a hash table, and return their number."""
        cdef Py_ssize_t count = 0, mask = self.slots.shape[0] - 1, i, j, slot, row
        cdef uint64_t key
        self.slots[:] = -1
        for i in range(self.observations):
            key = 0
            for j in range(self.variables):
                self.rows[count, j] = self.sample[j, i]
                key = (key + <uint64_t>self.sample[j, i]) * 0x9E3779B97F4A7C15ULL
            slot = mix(key) & mask
            while self.slots[slot] >= 0 and not self.same_rows(self.slots[slot], count):
                slot = (slot + 1) & mask
            row = self.slots[slot]
            if row >= 0:
                self.weights[row] += 1
            else:
                self.slots[slot] = count
                self.weights[count] = 1
                count += 1
        return count

    cdef inline bint same_rows(self, Py_ssize_t one, Py_ssize_t other) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.variables):
            if self.rows[one, j] != self.rows[other, j]:
                return False
        return True

    cdef void load_rows(self, Py_ssize_t first, Py_ssize_t last, Py_ssize_t count) noexcept nogil:
        """Lay out the variables from `first` up to `last` of `count` rows, for `sum_rows`."""
        cdef Py_ssize_t coordinates = 0, tables = 0, line, i, j, c, source
        for j in range(first, last):
            tables += self.widths[j] == 0
            for c in range(coordinates, coordinates + self.widths[j]):
                self.coordinate_rates[c] = self.rates[j]
                self.coordinate_chi_square[c] = self.chi_square[j]
            coordinates += self.widths[j]
        self.strip.coordinates, self.strip.tables = coordinates, tables

        coordinates = tables = 0
        for i in range(count):
            line = 0
            for j in range(first, last):
                if self.widths[j] == 0:
                    self.lines[tables] = line + self.rows[i, j]
                    line += self.first_level[j + 1] - self.first_level[j]
                    tables += 1
                source = self.first_number[j] + self.rows[i, j] * self.widths[j]
                for c in range(self.widths[j]):
                    self.points[coordinates] = self.numbers[source + c]
                    coordinates += 1

    cdef void load_strip(
        self, Py_ssize_t first, Py_ssize_t last, Py_ssize_t start, Py_ssize_t end
    ) noexcept nogil:
        """Give each row from `start` up to `end` a lane. Spare lanes repeat the last row."""
        cdef const double* sources[STRIP]
        cdef Py_ssize_t line = 0, lane, levels, row, j, c
        for lane in range(STRIP):
            row = min(start + lane, end - 1)
            for c in range(self.strip.coordinates):
                self.strip_points[c, lane] = self.points[row * self.strip.coordinates + c]
        for j in range(first, last):
            if self.widths[j] > 0:
                continue
            levels = self.first_level[j + 1] - self.first_level[j]
            for lane in range(STRIP):
                row = min(start + lane, end - 1)
                sources[lane] = &self.numbers[self.first_number[j] + self.rows[row, j] * levels]
            transpose(sources, levels, &self.strip_kernels[line, 0])
            line += levels
