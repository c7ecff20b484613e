/* Instantiates the loops for each instruction set. The names are those of common/vector. */
#include <stddef.h>
#include <string.h>

#include "field_path.h"

#define INLINE static inline __attribute__((always_inline))
#ifdef __clang__
#define UNROLLED _Pragma("unroll")
#else
#define UNROLLED _Pragma("GCC unroll 8")
#endif

#define LENGTH 4
#define NAMED(name) name##_4
#include "site_loops.h"
#define LENGTH 8
#define NAMED(name) name##_8
#include "site_loops.h"
#include "matrix_loops.h"

/* Columns go in vectors of eight if the path is wide, and any that are left in vectors of four. */
#define BY_COLUMNS(name, rows, ...)                                    \
    const int split = is_wide ? width / 8 * 8 : 0;                     \
    if (is_wide) name##_8(rows, width, 0, split, __VA_ARGS__);         \
    name##_4(rows, width, split, width, __VA_ARGS__);

INLINE void apply_lines(const int is_wide, int dimensions, int size, int width,
                        const double *source, Stencil stencil, const double *base, double *out,
                        Stencil second, double *second_out) {
    const int lines = dimensions > 1 ? size : 1, planes = dimensions > 2 ? size : 1;
    const ptrdiff_t line = (ptrdiff_t)size * width, plane = lines * line;
    ptrdiff_t start = 0;
    /* Along a missing axis a site is its own neighbour, twice. */
    stencil.own -= 2 * (3 - dimensions) * stencil.beside;
    second.own -= 2 * (3 - dimensions) * second.beside;
    for (int z = 0; z < planes; z++)
        for (int y = 0; y < lines; y++, start += line) {
            const ptrdiff_t beside[4] = {
                y + 1 < lines ? line : -y * line, y ? -line : (lines - 1) * line,
                z + 1 < planes ? plane : -z * plane, z ? -plane : (planes - 1) * plane};
            BY_COLUMNS(apply_line, size, source, start, beside, stencil, base, out, second,
                       second_out)
        }
}

/* Each call is compiled knowing which of the optional arrays are there. */
INLINE void apply(const int is_wide, int dimensions, int size, int width, const double *source,
                  Stencil stencil, const double *base, double *out, Stencil second,
                  double *second_out) {
#define CALL(base, second_out) \
    apply_lines(is_wide, dimensions, size, width, source, stencil, base, out, second, second_out)
    if (base) CALL(base, NULL);
    else if (second_out) CALL(NULL, second_out);
    else CALL(NULL, NULL);
#undef CALL
}

INLINE void add_hops(const int is_wide, int volume, int width, const double *source,
                     const int *targets, int count, double weight, double *out) {
    BY_COLUMNS(add_hops, volume, source, targets, count, weight, out)
}

INLINE void scale(const int is_wide, int volume, int width, const double *base,
                  const double *weights, const double *source, double *out) {
    if (base) {
        BY_COLUMNS(scale, volume, base, weights, source, out)
    } else {
        BY_COLUMNS(scale, volume, NULL, weights, source, out)
    }
}

/* With a constant shape the inner loops unroll. These are the shapes of the light nuclei. */
#define BY_SHAPE(call, ...)                                                      \
    (layout.lanes == 4                                                           \
         ? (layout.count == 1   ? call(4, 1, 4, __VA_ARGS__)                     \
            : layout.count == 2 ? call(4, 2, 8, __VA_ARGS__)                     \
            : layout.count == 4 ? call(4, 4, 16, __VA_ARGS__)                    \
                                : call(4, layout.count, layout.width, __VA_ARGS__)) \
         : (layout.count == 4 ? call(1, 4, 4, __VA_ARGS__)                       \
                              : call(1, layout.count, layout.width, __VA_ARGS__)))

#define DEFINE_PATH(path, label, TARGET, is_wide)                                                 \
    TARGET static void path##_apply(int dimensions, int size, int width, const double *source,    \
                                    Stencil stencil, const double *base, double *out,             \
                                    Stencil second, double *second_out) {                         \
        if (width == 4)                                                                           \
            apply(0, dimensions, size, 4, source, stencil, base, out, second, second_out);        \
        else                                                                                      \
            apply(is_wide, dimensions, size, width, source, stencil, base, out, second,           \
                  second_out);                                                                    \
    }                                                                                             \
    TARGET static void path##_add_hops(int volume, int width, const double *source,               \
                                       const int *targets, int count, double weight,              \
                                       double *out) {                                             \
        add_hops(is_wide, volume, width, source, targets, count, weight, out);                    \
    }                                                                                             \
    TARGET static void path##_scale(int volume, int width, const double *base,                    \
                                    const double *weights, const double *source, double *out) {   \
        if (width == 4)                                                                           \
            scale(0, volume, 4, base, weights, source, out);                                      \
        else                                                                                      \
            scale(is_wide, volume, width, base, weights, source, out);                            \
    }                                                                                             \
    TARGET static void path##_pair_sums(Layout layout, int rows, const double *left,              \
                                        const double *right, const double *weights,               \
                                        double *out) {                                            \
        if (layout.lanes == 4)                                                                    \
            pair_sums(4, layout.count, layout.width, rows, left, right, weights, out);            \
        else                                                                                      \
            pair_sums(1, layout.count, layout.width, rows, left, right, weights, out);            \
    }                                                                                             \
    TARGET static void path##_mix(Layout layout, int rows, const double *left,                    \
                                  const double *matrix, double *out) {                            \
        BY_SHAPE(mix, rows, left, matrix, out);                                                   \
    }                                                                                             \
    TARGET static void path##_density(Layout layout, int rows, const double *left,                \
                                      const double *matrix, const double *right, double *out) {   \
        BY_SHAPE(density, rows, left, matrix, right, out);                                        \
    }                                                                                             \
    TARGET static void path##_times_orbital(Layout layout, int rows, const double *left,          \
                                            const double *right, double *out) {                   \
        if (layout.lanes == 4)                                                                    \
            times_orbital(4, layout.width, rows, left, right, out);                               \
        else                                                                                      \
            times_orbital(1, layout.width, rows, left, right, out);                               \
    }                                                                                             \
    TARGET static double path##_dot(int width, int rows, const double *left, const double *right, \
                                    const double *weights) {                                      \
        return dot(width, rows, left, right, weights);                                            \
    }                                                                                             \
    static const FieldPath path = {                                                               \
        label,      path##_apply,   path##_add_hops,      path##_scale, path##_pair_sums,         \
        path##_mix, path##_density, path##_times_orbital, path##_dot};

DEFINE_PATH(portable, "portable", , 0)
/* The loops of the AVX-512 path in plain instructions, so that any machine can test them. */
DEFINE_PATH(portable_wide, "portable-wide", , 1)
#ifdef __x86_64__
DEFINE_PATH(avx2, "avx2", __attribute__((target("avx2,fma"))), 0)
DEFINE_PATH(avx512, "avx512", __attribute__((target("avx512f,avx512vl,avx2,fma"))), 1)
#endif

const FieldPath *ilmc_field_path(const char *name) {
    const FieldPath *paths[] = {
        &portable, &portable_wide,
#ifdef __x86_64__
        &avx2,     &avx512,
#endif
    };
    for (size_t i = 0; i < sizeof paths / sizeof *paths; i++)
        if (!strcmp(paths[i]->name, name)) return paths[i];
    return NULL;
}
