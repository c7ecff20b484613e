#include "lanes.h"

#include <string.h>

/* The loader picks the clone for this CPU, which needs glibc's indirect functions. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define CLONED __attribute__((target_clones("fma", "default")))
#else
#define CLONED
#endif
#define INLINE static inline __attribute__((always_inline))

typedef double Lanes __attribute__((vector_size(32), aligned(8), may_alias));

/* With a constant count the inner loops unroll, and the sums stay in registers. */
#define WITH_CONSTANT(count, CALL) \
    switch (count) {               \
        case 1: CALL(1); break;    \
        case 2: CALL(2); break;    \
        case 3: CALL(3); break;    \
        case 4: CALL(4); break;    \
        default: CALL(count);      \
    }

INLINE void add_pairs(const Lanes *left, const Lanes *right, const double *weights, int site,
                      const int count, Lanes *restrict sums) {
    for (int i = 0; i < count; i++) {
        Lanes factor = left[(size_t)site * count + i];
        if (weights) factor *= weights[site];
        for (int j = 0; j < count; j++)
            sums[i * count + j] += factor * right[(size_t)site * count + j];
    }
}

INLINE void pair_sums(const Lanes *left, const Lanes *right, const double *weights, int volume,
                      const int count, Lanes *out) {
    int site = 0;
    if (count > 4) {
        memset(out, 0, sizeof(Lanes) * count * count);
        for (; site < volume; site++) add_pairs(left, right, weights, site, count, out);
        return;
    }
    Lanes sums[16] = {{0}};
    if (count == 1) { /* Four partial sums hide the latency of the additions. */
        for (; site + 4 <= volume; site += 4)
            for (int part = 0; part < 4; part++)
                add_pairs(left, right, weights, site + part, 1, sums + part);
        sums[0] = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    }
    for (; site < volume; site++) add_pairs(left, right, weights, site, count, sums);
    for (int entry = 0; entry < count * count; entry++) out[entry] = sums[entry];
}

CLONED void lanes_pair_sums(const double *left, const double *right, const double *weights,
                            int volume, int orbitals, double *out) {
#define CALL(count) \
    pair_sums((const Lanes *)left, (const Lanes *)right, weights, volume, count, (Lanes *)out)
    WITH_CONSTANT(orbitals, CALL)
#undef CALL
}

INLINE void density(const Lanes *left, const Lanes *right, const Lanes *inverse, int volume,
                    const int count, double *restrict out) {
    for (int site = 0; site < volume; site++, left += count, right += count) {
        Lanes total = {0};
        for (int j = 0; j < count; j++) {
            Lanes dual = inverse[j * count] * left[0];
            for (int i = 1; i < count; i++) dual += inverse[j * count + i] * left[i];
            total += dual * right[j];
        }
        out[site] = (total[0] + total[2]) + (total[1] + total[3]);
    }
}

CLONED void lanes_density(const double *left, const double *right, const double *inverse,
                          int volume, int orbitals, double *out) {
#define CALL(count) \
    density((const Lanes *)left, (const Lanes *)right, (const Lanes *)inverse, volume, count, out)
    WITH_CONSTANT(orbitals, CALL)
#undef CALL
}

INLINE void add(const Lanes *base, const double *weights, const Lanes *source, int volume,
                const int count, Lanes *out) {
#define EACH(value)                           \
    for (size_t n = 0; n < (size_t)volume; n++) \
        for (size_t i = n * count; i < (n + 1) * count; i++) out[i] = value
    if (!base)
        EACH(weights[n] * source[i]);
    else if (!weights)
        EACH(base[i] + source[i]);
    else
        EACH(base[i] + weights[n] * source[i]);
#undef EACH
}

CLONED void lanes_add(const double *base, const double *weights, const double *source, int volume,
                      int orbitals, double *out) {
#define CALL(count) \
    add((const Lanes *)base, weights, (const Lanes *)source, volume, count, (Lanes *)out)
    WITH_CONSTANT(orbitals, CALL)
#undef CALL
}

INLINE double draw(const int *levels, const uint32_t *random, const uint32_t *thresholds,
                   const double *log_bias, const int values, int volume, const uint8_t *old_field,
                   uint8_t *restrict new_field) {
    double log_ratio = 0;
    for (int site = 0; site < volume; site++) {
        const int row = levels[site] * values;
        int value = 0;
        for (int k = 1; k < values; k++) value += random[site] >= thresholds[row + k];
        log_ratio += log_bias[row + old_field[site]] - log_bias[row + value];
        new_field[site] = (uint8_t)value;
    }
    return log_ratio;
}

double lanes_draw(const int *levels, const uint32_t *random, const uint32_t *thresholds,
                  const double *log_bias, int values, int volume, const uint8_t *old_field,
                  uint8_t *new_field) {
    double log_ratio;
#define CALL(count) \
    log_ratio = draw(levels, random, thresholds, log_bias, count, volume, old_field, new_field)
    WITH_CONSTANT(values, CALL)
#undef CALL
    return log_ratio;
}
