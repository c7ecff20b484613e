/* Scaling and rotation of whole rows. Part of loops.h. */

SEPARATE void NAMED(rotate_pairs)(const double *turns, int count, const double *rows,
                                  int columns, ptrdiff_t width, double *out, int accumulate) {
    const int whole = WHOLE(columns);
    REST(rotate_pairs, turns, count, rows + whole, columns - whole, width, out + whole, accumulate);
    for (int row = 0; whole && row < count; row += 2, rows += 2 * width, out += 2 * width) {
        const double cosine = turns[row], sine = turns[row + 1];
        for (int column = 0; column < whole; column += LANES) {
            const VECTOR even = AT(rows + column), odd = AT(rows + width + column);
            VECTOR first = cosine * even + sine * odd, second = cosine * odd - sine * even;
            if (accumulate) first += AT(out + column), second += AT(out + width + column);
            AT(out + column) = first, AT(out + width + column) = second;
        }
    }
}

SEPARATE void NAMED(scale_rows)(const double *factors, int count, const double *rows,
                                int columns, ptrdiff_t width, double *out) {
    const int whole = WHOLE(columns);
    REST(scale_rows, factors, count, rows + whole, columns - whole, width, out + whole);
    for (int row = 0; whole && row < count; row++, rows += width, out += width)
        for (int column = 0; column < whole; column += LANES)
            AT(out + column) = factors[row] * AT(rows + column);
}
