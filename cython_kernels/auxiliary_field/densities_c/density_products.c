#include "density_products.h"

#include <stddef.h>

#define INLINE static inline __attribute__((always_inline))
#define VECTORS (COLUMNS / 4)
#define EACH_VECTOR for (int v = 0; v < VECTORS; v++)
#define AT(pointer, row) ((vector *)((pointer) + (ptrdiff_t)(row) * COLUMNS))

typedef double vector __attribute__((vector_size(32), aligned(8), may_alias));

INLINE void find_densities(const DensityTables *t, const double *left, const double *right,
                           int site) {
    const int *neighbours = t->neighbours + site * t->neighbour_count;
    for (int d = 0; d < t->density_count; d++) {
        const Density density = t->densities[d];
        const double *l = left + density.left * t->volume;
        const double *r = right + (ptrdiff_t)density.right * t->volume * COLUMNS;
        vector around[VECTORS] = {{0}};
        for (int k = 0; density.smearing && k < t->neighbour_count; k++)
            EACH_VECTOR around[v] += l[neighbours[k]] * AT(r, neighbours[k])[v];
        const double own = l[site];
        EACH_VECTOR AT(t->values, d)[v] = own * AT(r, site)[v] + density.smearing * around[v];
    }
}

INLINE void add_elements(const DensityTables *tables, const double *left, const double *right,
                         double *elements) {
    const DensityTables t = *tables; /* a copy, which no store can be thought to change */
    for (int site = 0; site < t.volume; site++) {
        find_densities(&t, left, right, site);
        for (const Product *p = t.products; p < t.products + t.product_count; p++) {
            vector product[VECTORS], *sum = AT(elements, p->element);
            EACH_VECTOR product[v] = p->weight * AT(t.values, p->densities[0])[v];
            for (int k = 1; k < p->bodies; k++)
                EACH_VECTOR product[v] *= AT(t.values, p->densities[k])[v];
            EACH_VECTOR sum[v] += product[v];
        }
    }
}

/* The derivatives by the densities at one site. */
INLINE void find_slopes(const DensityTables *t, const double *weights) {
    for (int d = 0; d < t->density_count; d++) EACH_VECTOR AT(t->slopes, d)[v] = (vector){0};
    for (const Product *p = t->products; p < t->products + t->product_count; p++)
        for (int k = 0; k < p->bodies; k++) {
            vector others[VECTORS], *slope = AT(t->slopes, p->densities[k]);
            EACH_VECTOR others[v] = p->weight * AT(weights, p->element)[v];
            for (int j = 0; j < p->bodies; j++)
                if (j != k) EACH_VECTOR others[v] *= AT(t->values, p->densities[j])[v];
            EACH_VECTOR slope[v] += others[v];
        }
}

INLINE void add_gradient(const DensityTables *tables, const double *left, const double *right,
                         const double *weights, double *gradient) {
    const DensityTables t = *tables;
    for (int site = 0; site < t.volume; site++) {
        const int *neighbours = t.neighbours + site * t.neighbour_count;
        find_densities(&t, left, right, site);
        find_slopes(&t, weights);
        for (int d = 0; d < t.density_count; d++) {
            const Density density = t.densities[d];
            const double *r = right + (ptrdiff_t)density.right * t.volume * COLUMNS;
            vector slope[VECTORS], *out = (vector *)gradient + density.left * t.volume;
            EACH_VECTOR slope[v] = AT(t.slopes, d)[v];
            for (int k = -1; k < (density.smearing ? t.neighbour_count : 0); k++) {
                const int source = k < 0 ? site : neighbours[k];
                vector sum = {0};
                EACH_VECTOR sum += slope[v] * AT(r, source)[v];
                out[source] += (k < 0 ? 1 : density.smearing) * sum;
            }
        }
    }
}

/* Each loop is compiled twice: for AVX2, and for any processor. */
#ifdef __x86_64__
#define AVX2 __attribute__((target("avx2,fma")))
#define HAS_AVX2 (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#else
#define AVX2
#define HAS_AVX2 0
#endif

AVX2 static void add_elements_avx2(const DensityTables *tables, const double *left,
                                   const double *right, double *elements) {
    add_elements(tables, left, right, elements);
}

AVX2 static void add_gradient_avx2(const DensityTables *tables, const double *left,
                                   const double *right, const double *weights, double *gradient) {
    add_gradient(tables, left, right, weights, gradient);
}

void ilmc_add_elements(const DensityTables *tables, const double *left, const double *right,
                       double *elements) {
    if (HAS_AVX2) add_elements_avx2(tables, left, right, elements);
    else add_elements(tables, left, right, elements);
}

void ilmc_add_gradient(const DensityTables *tables, const double *left, const double *right,
                       const double *weights, double *gradient) {
    if (HAS_AVX2) add_gradient_avx2(tables, left, right, weights, gradient);
    else add_gradient(tables, left, right, weights, gradient);
}
