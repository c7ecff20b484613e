/* One step of the nearest-neighbour kinetic term. Part of loops.h. */

INLINE void NAMED(step_line)(const double *line, const double *north, const double *south,
                             const double *above, const double *below, double *out, int size,
                             int columns, ptrdiff_t width, double stay, double hop) {
    const ptrdiff_t end = (size - 1) * width;
    for (int column = 0; column < columns; column += LANES) {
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

SEPARATE void NAMED(free_step)(const double *source, double *target, int dimensions, int size,
                               int columns, ptrdiff_t width, double stay, double hop) {
    const int whole = WHOLE(columns);
    const int lines = dimensions > 1 ? size : 1, planes = dimensions > 2 ? size : 1;
    const ptrdiff_t line = size * width, plane = lines * line;
    REST(free_step, source + whole, target + whole, dimensions, size, columns - whole, width, stay,
         hop);
    /* Along a missing axis a site is its own neighbour, twice. */
    stay -= 2 * (3 - dimensions) * hop;
    for (int z = 0; whole && z < planes; z++) {
        const ptrdiff_t up = z + 1 < planes ? plane : -z * plane;
        const ptrdiff_t down = z ? -plane : (planes - 1) * plane;
        for (int y = 0; y < lines; y++, source += line, target += line) {
            const double *north = source + (y + 1 < lines ? line : -y * line);
            const double *south = source + (y ? -line : (lines - 1) * line);
            NAMED(step_line)(source, north, south, source + up, source + down, target, size, whole,
                             width, stay, hop);
        }
    }
}
