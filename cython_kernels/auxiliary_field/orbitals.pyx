"""Products of Slater determinants, one for each of up to four species."""

from libc.math cimport log, sqrt
from libc.string cimport memset

from cython_kernels.common.matrices cimport determinant, invert
from cython_kernels.common.walks cimport Geometry

import numpy as np

from cython_kernels.common.vector import aligned_zeros, current_path


cdef extern from "orbitals_c/field_path.h":
    const FieldPath* ilmc_field_path(const char* name)


cdef double* first_double(array) except NULL:
    if array.dtype != np.float64 or not array.flags.c_contiguous:
        raise ValueError("the kernels need contiguous arrays of doubles")
    cdef const double[::1] flat = array.reshape(-1)
    return <double*>&flat[0]


cdef inline void lane_sums(
    const double* first, const double* second, int lanes, int width, Py_ssize_t rows, double* sums
) noexcept nogil:
    cdef Py_ssize_t row
    cdef int lane
    memset(sums, 0, LANES * sizeof(double))
    for row in range(rows):
        for lane in range(lanes):
            sums[lane] += first[row * width + lane] * second[row * width + lane]


cdef inline double gram_schmidt(
    double* orbitals, int count, int lanes, int width, Py_ssize_t rows
) noexcept nogil:
    """Modified Gram-Schmidt in each lane. Returns ln of the product of the norms."""
    cdef int i, j, lane
    cdef Py_ssize_t row
    cdef double sums[LANES]
    cdef double log_norm = 0
    cdef double* this
    cdef double* earlier
    for i in range(count):
        this = orbitals + i * lanes
        for j in range(i):
            earlier = orbitals + j * lanes
            lane_sums(this, earlier, lanes, width, rows, sums)
            for row in range(rows):
                for lane in range(lanes):
                    this[row * width + lane] -= sums[lane] * earlier[row * width + lane]
        lane_sums(this, this, lanes, width, rows, sums)
        for lane in range(lanes):
            if sums[lane] > 0:
                log_norm += 0.5 * log(sums[lane])
                sums[lane] = 1 / sqrt(sums[lane])
        for row in range(rows):
            for lane in range(lanes):
                this[row * width + lane] *= sums[lane]
    return log_norm


cdef class SlaterAlgebra:
    """With `are_alike`, all species have the same orbitals, and only one set is kept."""

    def __init__(self, Geometry geometry, counts, bint are_alike):
        if not 1 <= len(counts) <= LANES or min(counts) < 1:
            raise ValueError("a bath has one to four species, none of them empty")
        if are_alike and min(counts) < max(counts):
            raise ValueError("species that are alike have equal counts")
        self.geometry, self.species = geometry, len(counts)
        self.orbitals, self.particles = max(counts), sum(counts)
        self.lanes = 1 if are_alike else LANES
        self.power = self.species if are_alike else 1
        for lane, count in enumerate(counts[: self.lanes]):
            self.counts[lane] = count
        self.width = (self.orbitals * self.lanes + 3) // 4 * 4
        self.block = <Py_ssize_t>geometry.volume * self.width
        self.layout = Layout(self.orbitals, self.lanes, self.width)
        self.path = ilmc_field_path(current_path().encode())
        self.pivots = np.zeros(self.orbitals, np.intc)
        self.matrices = aligned_zeros(2, self.orbitals * self.width)
        self.products, self.square = first_double(self.matrices[0]), first_double(self.matrices[1])

    cdef double trace(self, const double* matrix) noexcept nogil:
        """Summed over the species, like `product_trace`."""
        cdef int i, lane
        cdef double total = 0
        for i in range(self.orbitals):
            for lane in range(self.lanes):
                total += matrix[i * (self.width + self.lanes) + lane]
        return self.power * total

    cdef double product_trace(self, const double* first, const double* second) noexcept nogil:
        cdef int i, j, lane, width = self.width, lanes = self.lanes
        cdef double total = 0
        for i in range(self.orbitals):
            for j in range(self.orbitals):
                for lane in range(lanes):
                    total += first[i * width + j * lanes + lane] * second[
                        j * width + i * lanes + lane
                    ]
        return self.power * total

    cdef double determinants(self, double* matrix, bint keep_inverse) noexcept nogil:
        """The product over the species.

        With `keep_inverse`, and unless the product is 0, the matrix becomes its transposed inverse.
        """
        cdef int lane, i, j, count, width = self.width, lanes = self.lanes
        cdef double product = 1, total = 1
        for lane in range(self.species // self.power):
            count = self.counts[lane]
            if count == 1:
                product *= matrix[lane]
                if keep_inverse and product != 0:
                    matrix[lane] = 1 / matrix[lane]
                continue
            for i in range(count):
                for j in range(count):
                    self.square[i * count + j] = matrix[i * width + j * lanes + lane]
            if not keep_inverse:
                product *= determinant(self.square, count, count, 1.0)
                continue
            product *= invert(self.square, count, count, &self.pivots[0])
            for i in range(count):
                for j in range(count):
                    matrix[i * width + j * lanes + lane] = self.square[j * count + i]
        for _ in range(self.power):
            total *= product
        return total

    cdef double overlap(self, const double* left, const double* right) noexcept nogil:
        self.pair_sums(left, right, NULL, self.products)
        return self.determinants(self.products, False)

    cdef double orthonormalise(self, double* orbitals) noexcept nogil:
        """Returns ln of the factor by which overlaps have shrunk."""
        cdef int volume = self.geometry.volume
        if self.lanes == LANES:  # as a constant, it lets the compiler use vectors
            return gram_schmidt(orbitals, self.orbitals, LANES, self.width, volume)
        return self.power * gram_schmidt(orbitals, self.orbitals, 1, self.width, volume)

    def checked(self, orbitals):
        """A copy in the kernels' layout, of orbitals [site, orbital, four species]."""
        shape = self.geometry.volume, self.orbitals, LANES
        if orbitals.shape != shape:
            raise ValueError(f"orbitals must have the shape {shape}")
        if self.lanes == LANES:
            copy = aligned_zeros(*shape)
            copy[:] = orbitals
            return copy
        copy = aligned_zeros(self.geometry.volume, self.width)
        copy[:, : self.orbitals] = orbitals[:, :, 0]
        return copy

    def by_species(self, sets):
        """[set, site, orbital, four species], from sets of orbitals in the kernels' layout."""
        rows = np.reshape(sets, (-1, self.geometry.volume, self.width))
        if self.lanes == LANES:
            return rows.reshape(*rows.shape[:2], self.orbitals, LANES)
        return rows[:, :, : self.orbitals, None] * (np.arange(LANES) < self.species)

    def orthonormalised(self, orbitals):
        """The orthonormal orbitals, and ln of the factor by which overlaps have shrunk."""
        out = self.checked(orbitals)
        log_norm = self.orthonormalise(first_double(out))
        return self.by_species(out)[0], log_norm
