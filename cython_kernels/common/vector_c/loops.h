/* All loops in vectors of LANES doubles. Included once for each instruction set and vector length,
 * with TARGET, LANES and NAMED(name) defined, and NARROWER(name) if LANES is above 2. */

typedef double NAMED(vector) __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define VECTOR NAMED(vector)
/* One large function would run out of registers, and pay for all its cases at each call. */
#define SEPARATE TARGET __attribute__((noinline)) static
#define AT(pointer) (*(VECTOR *)(pointer))

/* Every loop takes the `whole` columns that fill vectors, and hands the rest to narrower ones. */
#define WHOLE(columns) ((columns) & -LANES)
#ifdef NARROWER
#define REST(name, ...) if (whole < columns) NARROWER(name)(__VA_ARGS__)
#else
#define REST(name, ...)
#endif

#include "free_step.h"
#include "products.h"
#include "rows.h"
#include "shells.h"

#undef REST
#undef WHOLE
#undef AT
#undef SEPARATE
#undef VECTOR
#undef NARROWER
#undef NAMED
#undef LANES
#undef TARGET
