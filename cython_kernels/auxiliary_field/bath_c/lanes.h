/* Loops over orbitals of the layout [site][orbital][species], with four species to a vector. */
#ifndef ILMC_LANES_H
#define ILMC_LANES_H

#include <stdint.h>

/* out[i][j] = sum_n weights[n] left[n][i] right[n][j]; `weights` may be NULL, for ones. */
void lanes_pair_sums(const double *left, const double *right, const double *weights, int volume,
                     int orbitals, double *out);

/* out[n] = the sum over species, i and j of right[n][j] inverse[j][i] left[n][i] */
void lanes_density(const double *left, const double *right, const double *inverse, int volume,
                   int orbitals, double *out);

/* out[n] = base[n] + weights[n] source[n]; either `base` or `weights` may be NULL. */
void lanes_add(const double *base, const double *weights, const double *source, int volume,
               int orbitals, double *out);

/* Site n takes the value whose interval in row levels[n] of `thresholds` holds random[n].
 * Returns the sum of log_bias[levels[n]][value] over the old values, less that over the new. */
double lanes_draw(const int *levels, const uint32_t *random, const uint32_t *thresholds,
                  const double *log_bias, int values, int volume, const uint8_t *old_field,
                  uint8_t *new_field);

#endif
