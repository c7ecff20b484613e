from libc.stdint cimport uint64_t


# NumPy's random stream. Its own declaration would bring all of NumPy's C API into every kernel.
cdef extern from "numpy/random/bitgen.h":
    ctypedef struct bitgen_t:
        void* state
        uint64_t (*next_uint64)(void* state) noexcept nogil
        double (*next_double)(void* state) noexcept nogil


# Sites are numbered in C order. The difference of two sites' codes indexes the tables of
# displacements, so that no loop divides by the size.
cdef class Geometry:
    cdef readonly int dimensions, size, volume, orbit_count
    cdef readonly int step_count  # staying, then +1 and -1 along each axis
    cdef readonly object steps  # [site, step]: where each step leads
    cdef readonly object orbits  # [site]: its class under the lattice's rotations and reflections
    cdef readonly object orbit_sites  # [orbit]: one site of each class
    cdef object tables
    cdef const int* step_of
    cdef const int* code_of
    cdef const int* site_by_code
    cdef const int* orbit_by_code

    cdef inline int step(self, int site, int step) noexcept nogil:
        return self.step_of[site * self.step_count + step]

    cdef inline int difference(self, int site, int origin) noexcept nogil:
        return self.site_by_code[self.code_of[site] - self.code_of[origin]]

    cdef inline int orbit(self, int site, int origin) noexcept nogil:
        return self.orbit_by_code[self.code_of[site] - self.code_of[origin]]

    cdef inline int moved(self, int site, int by) noexcept nogil:
        return self.difference(site, self.difference(0, by))

    # out(r) = source(r - by), for arrays with `site_bytes` at each site
    cdef void translate(
        self, const void* source, size_t site_bytes, int by, void* out
    ) noexcept nogil


cdef class FreeWalk:
    cdef Geometry geometry
    cdef readonly double stay, hop
    cdef const double[:, ::1] green  # [orbit, t]: the free propagator G

    # Each redraws path[first + 1] onwards: up to path[last], or up to a fixed path[last].
    cdef void draw_open(self, int* path, int first, int last, bitgen_t* random) noexcept nogil
    cdef void draw_bridge(self, int* path, int first, int last, bitgen_t* random) noexcept nogil

    # The weight of all bridges from path[first] to one step beside path[last], over that of all
    # bridges to path[last] itself.
    cdef inline double detour(self, const int* path, int first, int last, int step) noexcept nogil:
        cdef int beside = self.geometry.orbit(self.geometry.step(path[last], step), path[first])
        cdef int direct = self.geometry.orbit(path[last], path[first])
        return self.green[beside, last - first] / self.green[direct, last - first]


cdef bitgen_t* random_source(bit_generator) except NULL


cdef inline double uniform(bitgen_t* random) noexcept nogil:
    return random.next_double(random.state)


cdef inline int draw_direction(Geometry geometry, bitgen_t* random) noexcept nogil:
    return 1 + <int>(uniform(random) * (geometry.step_count - 1))


# The displacement of a translation move: one step, or to any other site, with equal chance.
# d and -d are equally likely, so the proposal cancels in the Metropolis ratio.
cdef inline int draw_translation(Geometry geometry, bitgen_t* random) noexcept nogil:
    if uniform(random) < 0.5:
        return 1 + <int>(uniform(random) * (geometry.volume - 1))
    return geometry.step(0, draw_direction(geometry, random))
