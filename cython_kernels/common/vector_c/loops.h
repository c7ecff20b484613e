/* The loops over columns [first, last), in vectors of LANES doubles.
 * Included once for each vector length, with LANES and NAMED(name) defined. */

typedef double NAMED(vector) __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define VECTOR NAMED(vector)
#define AT(pointer) (*(VECTOR *)(pointer))

INLINE void NAMED(step_line)(const double *line, const double *north, const double *south,
                             const double *above, const double *below, double *out, int size,
                             int width, int first, int last, double stay, double hop) {
    const ptrdiff_t end = (ptrdiff_t)(size - 1) * width;
    for (int column = first; column < last; column += LANES) {
        /* The neighbours along the line roll through registers: five loads a site, not seven. */
        VECTOR previous = AT(line + end + column), here = AT(line + column);
        ptrdiff_t i = column;
#define STEP_SITE(next_index)                                                                  \
    {                                                                                          \
        VECTOR next = AT(line + (next_index));                                                 \
        VECTOR around = (AT(north + i) + AT(south + i)) + (AT(above + i) + AT(below + i));     \
        AT(out + i) = (stay * here + hop * (previous + next)) + hop * around;                  \
        previous = here, here = next;                                                          \
    }
        for (; i < end; i += width) STEP_SITE(i + width)
        STEP_SITE(column)
#undef STEP_SITE
    }
}

/* A tile of the product that stays in registers; its shape is a constant at every call. */
INLINE void NAMED(product_tile)(const int rows, const int vectors, int inner, const double *left,
                                ptrdiff_t row_stride, ptrdiff_t inner_stride, const double *right,
                                ptrdiff_t right_stride, double *out, ptrdiff_t out_stride,
                                int accumulate) {
    VECTOR sums[8][3];
    UNROLLED for (int r = 0; r < rows; r++)
        UNROLLED for (int v = 0; v < vectors; v++)
            sums[r][v] = accumulate ? AT(out + r * out_stride + v * LANES) : (VECTOR){0};
    for (int k = 0; k < inner; k++, left += inner_stride, right += right_stride)
        UNROLLED for (int r = 0; r < rows; r++)
            UNROLLED for (int v = 0; v < vectors; v++)
                sums[r][v] += left[r * row_stride] * AT(right + v * LANES);
    UNROLLED for (int r = 0; r < rows; r++)
        UNROLLED for (int v = 0; v < vectors; v++) AT(out + r * out_stride + v * LANES) = sums[r][v];
}

INLINE void NAMED(product)(int rows, int first, int last, int inner, const double *left,
                           ptrdiff_t row_stride, ptrdiff_t inner_stride, const double *right,
                           ptrdiff_t right_stride, double *out, ptrdiff_t out_stride,
                           int accumulate) {
    int column = first, row;
#define TILES(tile_rows, vectors)                                                              \
    for (; row + tile_rows <= rows; row += tile_rows)                                          \
        NAMED(product_tile)(tile_rows, vectors, inner, left + row * row_stride, row_stride,    \
                            inner_stride, right + column, right_stride,                        \
                            out + row * out_stride + column, out_stride, accumulate);
    for (; last - column >= 3 * LANES && last - column != 4 * LANES; column += 3 * LANES) {
        row = 0;
        TILES(4, 3) TILES(2, 3) TILES(1, 3)
    }
    for (; last - column >= 2 * LANES; column += 2 * LANES) {
        row = 0;
        TILES(6, 2) TILES(4, 2) TILES(2, 2) TILES(1, 2)
    }
    if (column < last) {
        row = 0;
        TILES(8, 1) TILES(4, 1) TILES(2, 1) TILES(1, 1)
    }
#undef TILES
}

/* Four partial sums hide the latency of the additions. */
INLINE void NAMED(gather_tile)(const int vectors, const double *table, const int *offsets,
                               int count, const double *rows, int width, double *out) {
    VECTOR sums[4][3];
    UNROLLED for (int part = 0; part < 4; part++)
        UNROLLED for (int v = 0; v < vectors; v++) sums[part][v] = (VECTOR){0};
    int j = 0;
    for (; j + 4 <= count; j += 4, rows += 4 * width)
        UNROLLED for (int part = 0; part < 4; part++)
            UNROLLED for (int v = 0; v < vectors; v++)
                sums[part][v] += table[offsets[j + part]] * AT(rows + part * width + v * LANES);
    for (; j < count; j++, rows += width)
        UNROLLED for (int v = 0; v < vectors; v++)
            sums[0][v] += table[offsets[j]] * AT(rows + v * LANES);
    UNROLLED for (int v = 0; v < vectors; v++)
        AT(out + v * LANES) += (sums[0][v] + sums[1][v]) + (sums[2][v] + sums[3][v]);
}

INLINE void NAMED(gather_four_tile)(const int vectors, const double *table, const int *offsets,
                                    int count, const double *rows, int width, double *out) {
    VECTOR sums[4][3];
    UNROLLED for (int p = 0; p < 4; p++)
        UNROLLED for (int v = 0; v < vectors; v++) sums[p][v] = AT(out + p * width + v * LANES);
    for (int j = 0; j < count; j++, rows += width)
        UNROLLED for (int p = 0; p < 4; p++)
            UNROLLED for (int v = 0; v < vectors; v++)
                sums[p][v] += table[offsets[j] + p] * AT(rows + v * LANES);
    UNROLLED for (int p = 0; p < 4; p++)
        UNROLLED for (int v = 0; v < vectors; v++) AT(out + p * width + v * LANES) = sums[p][v];
}

#define GATHER(name, tile)                                                                     \
    INLINE void NAMED(name)(const double *table, const int *offsets, int count,                \
                            const double *rows, int width, int first, int last, double *out) { \
        for (; last - first >= 3 * LANES; first += 3 * LANES)                                  \
            NAMED(tile)(3, table, offsets, count, rows + first, width, out + first);           \
        if (last - first == 2 * LANES)                                                         \
            NAMED(tile)(2, table, offsets, count, rows + first, width, out + first);           \
        else if (last - first == LANES)                                                        \
            NAMED(tile)(1, table, offsets, count, rows + first, width, out + first);           \
    }
GATHER(gather_sum, gather_tile)
GATHER(gather_four_sums, gather_four_tile)

#undef GATHER
#undef AT
#undef VECTOR
#undef LANES
#undef NAMED
