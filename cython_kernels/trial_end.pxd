from cython_kernels.basis cimport Basis
from cython_kernels.walks cimport Geometry
from cython_kernels.window cimport Closure


cdef class TrialEnd(Closure):
    cdef Basis basis
    cdef Geometry geometry
    cdef int width
    # The trial state exp(iP.a) f(s) det[basis C(s)], and what is sampled in place of |f|.
    cdef const double[:, :, ::1] coefficients
    cdef const double complex[::1] amplitudes, phases
    cdef const double[::1] guide

    cdef const double[:, :, ::1] spread_profiles  # [orbit, steps, profile]
    cdef const double[:, ::1] wave_powers  # [steps, wave]
    cdef const double[:, ::1] spectra  # [k, profile, then K profile]
    cdef double[:, :, ::1] free_profiles, scratch  # [site, profile, then K profile, column]
    cdef double[:, ::1] free_waves, wave_rows, wave_overlaps
    cdef int[::1] offsets, slot_of, slot_site
    cdef int slot_count
    cdef double[:, :, ::1] slots, local_overlaps, moved_waves
    cdef double[:, ::1] overlaps, products, values, end_amplitudes

    cdef double complex start(self, int a, int b, double* orbitals) noexcept nogil
    cdef void open(self, const double* right, int steps) noexcept nogil
    cdef double complex step_further(self, int a, int b) noexcept nogil
    cdef double complex trial_factor(self, int a, int b) noexcept nogil
