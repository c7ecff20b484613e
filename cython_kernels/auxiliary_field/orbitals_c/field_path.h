/* The innermost loops of the auxiliary fields, compiled once for each instruction set.
 * orbitals.pxd describes the layout of their arrays, and documents them. */
#ifndef ILMC_FIELD_PATH_H
#define ILMC_FIELD_PATH_H

typedef struct {
    double own, beside;
} Stencil;

typedef struct {
    int count, lanes, width;
} Layout;

typedef struct {
    const char *name;
    void (*apply)(int dimensions, int size, int width, const double *source, Stencil stencil,
                  const double *base, double *out, Stencil second, double *second_out);
    void (*add_hops)(int volume, int width, const double *source, const int *targets, int count,
                     double weight, double *out);
    void (*scale)(int volume, int width, const double *base, const double *weights,
                  const double *source, double *out);
    void (*pair_sums)(Layout layout, int rows, const double *left, const double *right,
                      const double *weights, double *out);
    void (*mix)(Layout layout, int rows, const double *left, const double *matrix, double *out);
    void (*density)(Layout layout, int rows, const double *left, const double *matrix,
                    const double *right, double *out);
    void (*times_orbital)(Layout layout, int rows, const double *left, const double *right,
                          double *out);
    double (*dot)(int width, int rows, const double *left, const double *right,
                  const double *weights);
} FieldPath;

/* The path of this name, which must be one that the CPU can run; NULL if there is none. */
const FieldPath *ilmc_field_path(const char *name);

#endif
