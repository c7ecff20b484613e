/* Sums over the shells around a site, and their transpose. Part of loops.h.
 * The up to eight sites at (+-x, +-y, +-z) from the centre lie in one shell. They are taken
 * together, on up to four lines along z, so that no site needs an index of its own. */

#ifndef ILMC_MIRROR_IMAGES
#define ILMC_MIRROR_IMAGES
typedef struct {
    ptrdiff_t up, down;
} Images;

/* Where centre + distance and centre - distance are, along a periodic axis with this stride. */
INLINE Images mirror_images(int centre, int distance, int size, ptrdiff_t stride) {
    const int up = centre + distance, down = centre - distance;
    return (Images){(up < size ? up : up - size) * stride, (down < 0 ? down + size : down) * stride};
}
#endif

/* `is_sum` and `count`, the number of lines, are constants at every call. */
INLINE void NAMED(shell_lines)(const int is_sum, const int count, const ptrdiff_t *lines,
                               const Images *along, const int *shell_of, int length,
                               const double *source, ptrdiff_t width, double *target) {
    for (int z = 0; z < length; z++) {
        const ptrdiff_t up = along[z].up, down = along[z].down, shell = shell_of[z] * width;
        if (is_sum) {
            VECTOR sum = AT(source + lines[0] + up);
            UNROLLED for (int i = 1; i < count; i++) sum += AT(source + lines[i] + up);
            if (down != up)
                UNROLLED for (int i = 0; i < count; i++) sum += AT(source + lines[i] + down);
            AT(target + shell) += sum;
        } else {
            const VECTOR value = AT(source + shell);
            UNROLLED for (int i = 0; i < count; i++) AT(target + lines[i] + up) += value;
            if (down != up)
                UNROLLED for (int i = 0; i < count; i++) AT(target + lines[i] + down) += value;
        }
    }
}

INLINE void NAMED(shell_loop)(const int is_sum, const Shells *shells, int centre,
                              const double *source, int columns, ptrdiff_t width, double *target) {
    const int size = shells->size, *lengths = shells->lengths, *shell_of = shells->shell_of;
    const int centre_x = centre / size / size, centre_y = centre / size % size;
    Images along[size / 2 + 1];
    for (int z = 0; z < lengths[0]; z++) along[z] = mirror_images(centre % size, z, size, width);
    for (int x = 0; x < shells->planes; x++) {
        const Images plane = mirror_images(centre_x, x, size, width * size * size);
        for (int y = 0; y < shells->lines; y++, shell_of += *lengths++) {
            const Images line = mirror_images(centre_y, y, size, width * size);
            const int count = (1 + (plane.up != plane.down)) * (1 + (line.up != line.down));
            /* The first `count` of these are distinct. */
            const ptrdiff_t lines[4] = {plane.up + line.up, plane.down + line.down,
                                        plane.up + line.down, plane.down + line.up};
#define LINES(count)                                                                           \
    for (int column = 0; column < columns; column += LANES)                                    \
    NAMED(shell_lines)(is_sum, count, lines, along, shell_of, *lengths, source + column, width, \
                       target + column)
            if (count == 4) LINES(4);
            else if (count == 2) LINES(2);
            else LINES(1);
#undef LINES
        }
    }
}

#define SHELL_LOOP(name, is_sum)                                                               \
    SEPARATE void NAMED(name)(const Shells *shells, int centre, const double *source,          \
                              int columns, ptrdiff_t width, double *target) {                  \
        const int whole = WHOLE(columns);                                                      \
        if (whole) NAMED(shell_loop)(is_sum, shells, centre, source, whole, width, target);    \
        REST(name, shells, centre, source + whole, columns - whole, width, target + whole);    \
    }
SHELL_LOOP(sum_shells, 1)
SHELL_LOOP(add_to_shells, 0)
#undef SHELL_LOOP
