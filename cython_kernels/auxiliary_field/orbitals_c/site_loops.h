/* The loops that treat all columns [first, last) alike, in vectors of LENGTH doubles.
 * Included once for each vector length, with LENGTH and NAMED(name) defined. */

typedef double NAMED(vector) __attribute__((vector_size(8 * LENGTH), aligned(8), may_alias));
#define VECTOR NAMED(vector)
#define AT(pointer) (*(VECTOR *)(pointer))

/* One line of sites from the offset `start`. `lines` are the offsets of the four lines beside it. */
INLINE void NAMED(apply_line)(int size, int width, int first, int last, const double *source,
                              ptrdiff_t start, const ptrdiff_t lines[4], Stencil stencil,
                              const double *base, double *out, Stencil second,
                              double *second_out) {
    const double *north = source + lines[0], *south = source + lines[1];
    const double *above = source + lines[2], *below = source + lines[3];
    const ptrdiff_t end = start + (ptrdiff_t)(size - 1) * width;
    for (int column = first; column < last; column += LENGTH) {
        /* The neighbours along the line pass through registers: five loads a site, not seven. */
        ptrdiff_t i = start + column;
        VECTOR previous = AT(source + end + column), here = AT(source + i);
#define SITE(next_index)                                                                      \
    {                                                                                         \
        VECTOR next = AT(source + (next_index));                                              \
        VECTOR around = (AT(north + i) + AT(south + i)) + (AT(above + i) + AT(below + i));    \
        VECTOR own = base ? AT(base + i) + stencil.own * here : stencil.own * here;           \
        around += previous + next;                                                            \
        AT(out + i) = own + stencil.beside * around;                                          \
        if (second_out) AT(second_out + i) = second.own * here + second.beside * around;      \
        previous = here, here = next;                                                         \
    }
        for (; i < end; i += width) SITE(i + width)
        SITE(start + column)
#undef SITE
    }
}

INLINE void NAMED(add_hops)(int volume, int width, int first, int last, const double *source,
                            const int *targets, int count, double weight, double *out) {
    for (int site = 0; site < volume; site++, targets += count, out += width)
        for (int column = first; column < last; column += LENGTH) {
            VECTOR sum = {0};
            for (int hop = 0; hop < count; hop += 2)
                sum += AT(source + (ptrdiff_t)targets[hop] * width + column) +
                       AT(source + (ptrdiff_t)targets[hop + 1] * width + column);
            AT(out + column) += weight * sum;
        }
}

INLINE void NAMED(scale)(int volume, int width, int first, int last, const double *base,
                         const double *weights, const double *source, double *out) {
    for (ptrdiff_t site = 0; site < volume; site++)
        for (ptrdiff_t i = site * width + first; i < site * width + last; i += LENGTH)
            AT(out + i) = base ? AT(base + i) + weights[site] * AT(source + i)
                               : weights[site] * AT(source + i);
}

#undef AT
#undef VECTOR
#undef LENGTH
#undef NAMED
