/* Loops that move whole rows about. Memory limits them, so four lanes serve every path. */

#define ROW(pointer) (*(vector_4 *)(pointer))

INLINE void rotate_pairs(const double *turns, int count, const double *rows, int width,
                         double *out, int accumulate) {
    for (int row = 0; row < count; row += 2, rows += 2 * width, out += 2 * width) {
        const double cosine = turns[row], sine = turns[row + 1];
        for (int column = 0; column < width; column += 4) {
            const vector_4 even = ROW(rows + column), odd = ROW(rows + width + column);
            vector_4 first = cosine * even + sine * odd, second = cosine * odd - sine * even;
            if (accumulate) first += ROW(out + column), second += ROW(out + width + column);
            ROW(out + column) = first, ROW(out + width + column) = second;
        }
    }
}

INLINE void scale_rows(const double *factors, int count, const double *rows, int width,
                       double *out) {
    for (int row = 0; row < count; row++, rows += width, out += width)
        for (int column = 0; column < width; column += 4)
            ROW(out + column) = factors[row] * ROW(rows + column);
}

/* `vectors` is a constant at every call. Two partial sums hide the latency of the additions. */
INLINE void sum_shell_tile(const int vectors, const Shells *shells, const int *sites,
                           const double *rows, ptrdiff_t width, double *sums) {
    const int *codes = shells->codes, *starts = shells->starts;
    for (int shell = 0; shell < shells->count; shell++, sums += width) {
        vector_4 parts[2][3] = {{{0}}};
        int i = starts[shell];
        for (; i + 2 <= starts[shell + 1]; i += 2)
            UNROLLED for (int part = 0; part < 2; part++)
                UNROLLED for (int v = 0; v < vectors; v++)
                    parts[part][v] += ROW(rows + sites[codes[i + part]] * width + 4 * v);
        if (i < starts[shell + 1])
            UNROLLED for (int v = 0; v < vectors; v++)
                parts[0][v] += ROW(rows + sites[codes[i]] * width + 4 * v);
        UNROLLED for (int v = 0; v < vectors; v++) ROW(sums + 4 * v) = parts[0][v] + parts[1][v];
    }
}

INLINE void add_shell_tile(const int vectors, const Shells *shells, const int *sites,
                           const double *values, ptrdiff_t width, double *rows) {
    const int *codes = shells->codes, *starts = shells->starts;
    for (int shell = 0; shell < shells->count; shell++, values += width) {
        vector_4 value[3];
        UNROLLED for (int v = 0; v < vectors; v++) value[v] = ROW(values + 4 * v);
        for (int i = starts[shell], end = starts[shell + 1]; i < end; i++) {
            double *row = rows + sites[codes[i]] * width;
            UNROLLED for (int v = 0; v < vectors; v++) ROW(row + 4 * v) += value[v];
        }
    }
}

#define BY_TILES(name, tile)                                                                   \
    INLINE void name(const Shells *shells, const int *sites, const double *source, int width,  \
                     double *target) {                                                         \
        int first = 0;                                                                         \
        for (; width - first >= 12; first += 12)                                               \
            tile(3, shells, sites, source + first, width, target + first);                     \
        if (width - first == 8) tile(2, shells, sites, source + first, width, target + first); \
        if (width - first == 4) tile(1, shells, sites, source + first, width, target + first); \
    }
BY_TILES(sum_shells, sum_shell_tile)
BY_TILES(add_to_shells, add_shell_tile)

#undef BY_TILES
#undef ROW
