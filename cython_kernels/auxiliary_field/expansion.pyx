"""Evaluates a Laplace expansion, and its derivatives, for many sets of matrix elements at once."""

cimport cython
from libc.string cimport memcpy, memset

import numpy as np

cdef enum:
    CHUNK = 32  # sets at a time, so that the minors stay in the cache


cdef inline void add_product(
    double* target, double sign, const double* first, const double* second, int count
) noexcept nogil:
    cdef int k
    for k in range(count):
        target[k] += sign * first[k] * second[k]


@cython.final
cdef class Expansion:
    """Each row (target, element, source, sign) of `steps` adds one product to a minor:

        minor[target] += sign * element * minor[source]

    Minor 0 is 1, and a minor is complete before it is a source. `results` names those to return.
    """

    cdef const int[:, ::1] steps
    cdef const int[::1] results
    cdef double[:, ::1] minors, slopes
    cdef int element_count

    def __init__(self, steps, results):
        steps = np.array(steps, np.intc).reshape(-1, 4)
        self.steps, self.results = steps, np.array(results, np.intc)
        self.element_count = steps[:, 1].max() + 1
        self.minors, self.slopes = np.zeros((2, max(steps[:, 0].max(), *results) + 1, CHUNK))

    cdef void expand(self, const double* elements, Py_ssize_t stride, int count) noexcept nogil:
        cdef int k
        cdef const int* step
        memset(&self.minors[0, 0], 0, self.minors.shape[0] * CHUNK * sizeof(double))
        for k in range(count):
            self.minors[0, k] = 1
        for k in range(self.steps.shape[0]):
            step = &self.steps[k, 0]
            add_product(
                &self.minors[step[0], 0], step[3], elements + step[1] * stride,
                &self.minors[step[2], 0], count,
            )

    cdef void expand_backwards(
        self, const double* elements, Py_ssize_t stride, int count, double* out
    ) noexcept nogil:
        """Adds the derivatives by the elements to `out`, from those by the results in `slopes`."""
        cdef int k
        cdef const int* step
        cdef const double* slope
        for k in range(self.steps.shape[0] - 1, -1, -1):
            step = &self.steps[k, 0]
            slope = &self.slopes[step[0], 0]
            add_product(out + step[1] * stride, step[3], slope, &self.minors[step[2], 0], count)
            add_product(
                &self.slopes[step[2], 0], step[3], slope, elements + step[1] * stride, count
            )

    cdef evaluate(
        self, const double[:, :, ::1] elements, const double[:, :, ::1] weights,
        double[:, :, ::1] out,
    ):
        """Fills `out` with the values or, if there are weights, with the derivatives."""
        if elements.shape[1] < self.element_count:
            raise ValueError("the expansion needs more elements")
        cdef Py_ssize_t row, chunk, first, result, size, columns = elements.shape[2]
        cdef int count
        cdef const int[::1] results = self.results
        for row in range(elements.shape[0]):
            for chunk in range((columns + CHUNK - 1) // CHUNK):
                first = chunk * CHUNK
                count = min(CHUNK, columns - first)
                size = count * sizeof(double)
                self.expand(&elements[row, 0, first], columns, count)
                if weights is None:
                    for result in range(results.shape[0]):
                        memcpy(&out[result, row, first], &self.minors[results[result], 0], size)
                    continue
                memset(&self.slopes[0, 0], 0, self.slopes.shape[0] * CHUNK * sizeof(double))
                for result in range(results.shape[0]):
                    memcpy(&self.slopes[results[result], 0], &weights[result, row, first], size)
                self.expand_backwards(&elements[row, 0, first], columns, count, &out[row, 0, first])

    def values(self, elements):
        """[result, row, column], from [row, element, column]."""
        found = np.empty((len(self.results), *elements.shape[::2]))
        self.evaluate(elements, None, found)
        return found

    def derivatives(self, elements, weights):
        """The derivative of sum(weights * values) by each element, in reverse mode."""
        if weights.shape != (len(self.results), *elements.shape[::2]):
            raise ValueError("the weights must have the shape of the values")
        found = np.zeros(elements.shape)
        self.evaluate(elements, weights, found)
        return found
