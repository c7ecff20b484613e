/* The innermost loops, compiled once for each instruction set. vector.pxd documents them. */
#ifndef ILMC_VECTOR_PATH_H
#define ILMC_VECTOR_PATH_H

#include <stddef.h>

typedef struct {
    int count;
    const int *starts, *codes;
} Shells;

typedef struct {
    const char *name;
    void (*free_step)(const double *source, double *target, int dimensions, int size, int width,
                      double stay, double hop);
    void (*product)(int rows, int width, int inner, const double *left, ptrdiff_t row_stride,
                    ptrdiff_t inner_stride, const double *right, ptrdiff_t right_stride,
                    double *out, ptrdiff_t out_stride, int accumulate);
    void (*gather_sum)(const double *table, const int *offsets, int count, const double *rows,
                       int width, double *out);
    void (*gather_four_sums)(const double *table, const int *offsets, int count,
                             const double *rows, int width, double *out);
    void (*rotate_pairs)(const double *turns, int count, const double *rows, int width, double *out,
                         int accumulate);
    void (*scale_rows)(const double *factors, int count, const double *rows, int width,
                       double *out);
    void (*sum_shells)(const Shells *shells, const int *sites, const double *rows, int width,
                       double *sums);
    void (*add_to_shells)(const Shells *shells, const int *sites, const double *values, int width,
                          double *rows);
} VectorPath;

/* The paths that this CPU can run, fastest first; NULL past the last. */
const VectorPath *ilmc_vector_path(int index);

#endif
