from cython_kernels.common.walks cimport Geometry

cdef enum:
    PROFILES = 4  # as many as vector.gather_four_sums takes at once


cdef class Basis:
    cdef readonly Geometry geometry
    cdef readonly int lines, local_count, wave_count, first_wave, size
    cdef readonly const double[:, ::1] profiles  # [site, profile]
    cdef readonly const double[:, ::1] shapes  # [local function, step * PROFILES + profile]
    cdef readonly const double[:, ::1] local_functions  # [site, local function]
    cdef readonly const double[:, ::1] waves  # [site, wave]
    cdef readonly const double[::1] wave_laplacian  # -nabla^2 of each wave

    cdef void values(self, int site, int a, int b, double* out) noexcept nogil
    cdef void translate_waves(
        self, int origin, const double* rows, int width, double* out, bint accumulate
    ) noexcept nogil
