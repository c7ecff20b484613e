/* The loops that combine orbitals, in vectors of four: four species, or four orbitals of one. */

typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
#define AT(pointer) (*(Four *)(pointer))

/* What orbital i of a row multiplies a vector of columns with. */
#define ORBITAL(row, i) \
    (lanes == 4 ? AT((row) + 4 * (i)) : (Four){(row)[i], (row)[i], (row)[i], (row)[i]})

/* A tile of the sums that stays in registers; its shape is a constant at every call. A small
 * tile takes several rows at once, to hide the latency of the additions. */
INLINE void pair_tile(const int lanes, const int orbitals, const int vectors, int width, int rows,
                      const double *left, const double *right, const double *weights,
                      double *out) {
    const int parts = orbitals * vectors <= 2 ? 4 : orbitals * vectors <= 4 ? 2 : 1;
    Four sums[4][4][2];
    UNROLLED for (int part = 0; part < parts; part++)
        UNROLLED for (int i = 0; i < orbitals; i++)
            UNROLLED for (int v = 0; v < vectors; v++) sums[part][i][v] = (Four){0};
#define ADD_ROW(part)                                                                          \
    {                                                                                          \
        UNROLLED for (int v = 0; v < vectors; v++) {                                           \
            Four column = AT(right + 4 * v);                                                   \
            if (weights) column *= weights[row];                                               \
            UNROLLED for (int i = 0; i < orbitals; i++)                                        \
                sums[part][i][v] += ORBITAL(left, i) * column;                                 \
        }                                                                                      \
        row++, left += width, right += width;                                                  \
    }
    int row = 0;
    while (row + parts <= rows) UNROLLED for (int part = 0; part < parts; part++) ADD_ROW(part)
    while (parts > 1 && row < rows) ADD_ROW(0)
#undef ADD_ROW
    UNROLLED for (int i = 0; i < orbitals; i++)
        UNROLLED for (int v = 0; v < vectors; v++) {
            UNROLLED for (int part = 1; part < parts; part++) sums[0][i][v] += sums[part][i][v];
            AT(out + i * width + 4 * v) = sums[0][i][v];
        }
}

INLINE void pair_sums(const int lanes, int count, int width, int rows, const double *left,
                      const double *right, const double *weights, double *out) {
    int column = 0, i;
#define TILES(orbitals, vectors)                                                               \
    for (; i + orbitals <= count; i += orbitals)                                               \
        pair_tile(lanes, orbitals, vectors, width, rows, left + i * lanes, right + column,     \
                  weights, out + i * width + column);
    for (; column + 8 <= width; column += 8) {
        i = 0;
        TILES(4, 2) TILES(2, 2) TILES(1, 2)
    }
    if (column < width) {
        i = 0;
        TILES(4, 1) TILES(2, 1) TILES(1, 1)
    }
#undef TILES
}

#define MIXED(sum)                                                                             \
    Four sum = ORBITAL(left, 0) * AT(matrix + column);                                         \
    for (int i = 1; i < count; i++) sum += ORBITAL(left, i) * AT(matrix + i * width + column);

INLINE void mix(const int lanes, int count, int width, int rows, const double *left,
                const double *matrix, double *restrict out) {
    for (int row = 0; row < rows; row++, left += width, out += width)
        for (int column = 0; column < width; column += 4) {
            MIXED(sum)
            AT(out + column) = sum;
        }
}

INLINE void density(const int lanes, int count, int width, int rows, const double *left,
                    const double *matrix, const double *right, double *restrict out) {
    for (int row = 0; row < rows; row++, left += width, right += width) {
        Four total = {0};
        for (int column = 0; column < width; column += 4) {
            MIXED(dual)
            total += dual * AT(right + column);
        }
        out[row] = (total[0] + total[2]) + (total[1] + total[3]);
    }
}

INLINE void times_orbital(const int lanes, int width, int rows, const double *left,
                          const double *right, double *restrict out) {
    for (int row = 0; row < rows; row++, left += width)
        for (int column = 0; column < width; column += 4, right += 4, out += 4)
            AT(out) = ORBITAL(left, 0) * AT(right);
}

INLINE double dot(int width, int rows, const double *left, const double *right,
                  const double *weights) {
    Four total = {0};
    for (int row = 0; row < rows; row++) {
        Four sum = {0};
        for (int column = 0; column < width; column += 4, left += 4, right += 4)
            sum += AT(left) * AT(right);
        total += weights[row] * sum;
    }
    return (total[0] + total[2]) + (total[1] + total[3]);
}

#undef MIXED
#undef ORBITAL
#undef AT
