from cython_kernels.common.vector cimport Shells
from cython_kernels.common.walks cimport Geometry


cdef class FreePropagator:
    cdef Geometry geometry
    cdef double hop
    cdef object factors  # [k]: K, if the bath is twisted
    cdef const int* orbit_by_code  # as in Geometry; with a twist each displacement is an orbit
    cdef Py_ssize_t green_imaginary, waves_imaginary  # see `tables`
    cdef const double[:, ::1] green  # [orbit, 1 + t]: G, after a column of zeros
    cdef const double[:, ::1] shell_green  # [shell, t]: G on the orbits that the window reaches
    cdef const double[:, ::1] green_by_time  # its transpose
    cdef const double[:, ::1] orbit_powers  # [t, orbit]: K^t in momentum space, over the volume
    cdef const double[:, ::1] waves  # [k, x]: the transform along one axis
    cdef const double[:, ::1] modes  # [displacement, (real or imaginary part, mode)]
    cdef double[:, ::1] moved_modes
    cdef int mode_count  # 0 without a twist
    cdef const int[::1] orbits, shell_lengths, shell_of
    cdef Shells shells
    cdef double[::1] powers, shell_values

    # Writes the transform to `out`. The source is left alone unless it is the `input_place`.
    cdef void transform(
        self, const double* source, int width, double* out, double* spare, bint is_inverse
    ) noexcept nogil
    cdef double* input_place(self, double* out, double* spare) noexcept nogil
    cdef const double* powers_at(self, int steps) noexcept nogil
    cdef void evolve(
        self, const double* spectrum, int width, int steps, double* out, double* spare
    ) noexcept nogil
    cdef void history(
        self, const double* orbitals, int width, int site, int first, int last, double* out
    ) noexcept nogil
    cdef void add_spread(
        self, const double* sources, int width, int site, int youngest, int oldest, double* out
    ) noexcept nogil
