/* Instantiates the loops for each instruction set, and says which of them this CPU can run. */
#include "vector_path.h"

#define INLINE static inline __attribute__((always_inline))
#ifdef __clang__
#define UNROLLED _Pragma("unroll")
#else
#define UNROLLED _Pragma("GCC unroll 8")
#endif

#define LANES 2
#define NAMED(name) name##_2
#include "loops.h"
#define LANES 4
#define NAMED(name) name##_4
#include "loops.h"
#define LANES 8
#define NAMED(name) name##_8
#include "loops.h"
#include "rows.h"

/* Columns go in vectors of WIDE doubles, and any that are left in vectors of NARROW. */
#define DEFINE_PATH(path, label, TARGET, WIDE, NARROW)                                            \
    TARGET static void path##_free_step(const double *source, double *target, int dimensions,     \
                                        int size, int width, double stay, double hop) {           \
        const int lines = dimensions > 1 ? size : 1, planes = dimensions > 2 ? size : 1;          \
        const int split = width / WIDE * WIDE;                                                    \
        const ptrdiff_t line = (ptrdiff_t)size * width, plane = lines * line;                     \
        /* Along a missing axis a site is its own neighbour, twice. */                            \
        stay -= 2 * (3 - dimensions) * hop;                                                       \
        for (int z = 0; z < planes; z++) {                                                        \
            const ptrdiff_t up = z + 1 < planes ? plane : -z * plane;                             \
            const ptrdiff_t down = z ? -plane : (planes - 1) * plane;                             \
            for (int y = 0; y < lines; y++, source += line, target += line) {                     \
                const double *north = source + (y + 1 < lines ? line : -y * line);                \
                const double *south = source + (y ? -line : (lines - 1) * line);                  \
                step_line_##WIDE(source, north, south, source + up, source + down, target, size,  \
                                 width, 0, split, stay, hop);                                     \
                if (WIDE != NARROW)                                                               \
                    step_line_##NARROW(source, north, south, source + up, source + down, target,  \
                                       size, width, split, width, stay, hop);                     \
            }                                                                                     \
        }                                                                                         \
    }                                                                                             \
    TARGET static void path##_product(int rows, int width, int inner, const double *left,         \
                                      ptrdiff_t row_stride, ptrdiff_t inner_stride,               \
                                      const double *right, ptrdiff_t right_stride, double *out,   \
                                      ptrdiff_t out_stride, int accumulate) {                     \
        const int split = width / WIDE * WIDE;                                                    \
        product_##WIDE(rows, 0, split, inner, left, row_stride, inner_stride, right,              \
                       right_stride, out, out_stride, accumulate);                                \
        if (WIDE != NARROW)                                                                       \
            product_##NARROW(rows, split, width, inner, left, row_stride, inner_stride, right,    \
                             right_stride, out, out_stride, accumulate);                          \
    }                                                                                             \
    DEFINE_GATHER(path, gather_sum, TARGET, WIDE, NARROW)                                         \
    DEFINE_GATHER(path, gather_four_sums, TARGET, WIDE, NARROW)                                   \
    TARGET static void path##_rotate_pairs(const double *turns, int count, const double *rows,    \
                                           int width, double *out, int accumulate) {              \
        rotate_pairs(turns, count, rows, width, out, accumulate);                                 \
    }                                                                                             \
    TARGET static void path##_scale_rows(const double *factors, int count, const double *rows,    \
                                         int width, double *out) {                                \
        scale_rows(factors, count, rows, width, out);                                             \
    }                                                                                             \
    DEFINE_SHELLS(path, sum_shells, TARGET)                                                       \
    DEFINE_SHELLS(path, add_to_shells, TARGET)                                                    \
    static const VectorPath path = {                                                              \
        label, path##_free_step, path##_product, path##_gather_sum, path##_gather_four_sums,      \
        path##_rotate_pairs, path##_scale_rows, path##_sum_shells, path##_add_to_shells};

#define DEFINE_SHELLS(path, name, TARGET)                                                         \
    TARGET static void path##_##name(const Shells *shells, const int *sites, const double *source,\
                                     int width, double *target) {                                 \
        name(shells, sites, source, width, target);                                               \
    }

#define DEFINE_GATHER(path, name, TARGET, WIDE, NARROW)                                           \
    TARGET static void path##_##name(const double *table, const int *offsets, int count,          \
                                     const double *rows, int width, double *out) {                \
        const int split = width / WIDE * WIDE;                                                    \
        name##_##WIDE(table, offsets, count, rows, width, 0, split, out);                         \
        if (WIDE != NARROW) name##_##NARROW(table, offsets, count, rows, width, split, width, out); \
    }

DEFINE_PATH(portable, "portable", , 2, 2)
/* The loops of the AVX-512 path in plain instructions, so that any machine can test them. */
DEFINE_PATH(portable_wide, "portable-wide", , 8, 4)
#ifdef __x86_64__
DEFINE_PATH(avx2, "avx2", __attribute__((target("avx2,fma"))), 4, 4)
DEFINE_PATH(avx512, "avx512", __attribute__((target("avx512f,avx512vl,avx2,fma"))), 8, 4)
#endif

const VectorPath *ilmc_vector_path(int index) {
    const VectorPath *usable[4];
    int count = 0;
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl"))
            usable[count++] = &avx512;
        usable[count++] = &avx2;
    }
#endif
    usable[count++] = &portable;
    usable[count++] = &portable_wide;
    return index < count ? usable[index] : NULL;
}
