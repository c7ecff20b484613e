/* Prints the textbook's least CPU seconds to take its orbitals along a path of 300 steps. */
#define main textbook_main
#include "textbook.c"
#undef main

int main(void) {
    double least = INFINITY, checksum = 0;
    c_ib = -0.5077291779121005, steps = 300;
    set_up();
    for (int k = 0; k < 2; k++)
        for (int t = 0; t < steps; t++) line[k][t + 1] = walk(line[k][t]);
    for (int repeat = 0; repeat < 200; repeat++) {
        double start = cpu_seconds();
        checksum += weigh().log_weight;
        least = fmin(least, cpu_seconds() - start);
    }
    return printf("%g %g\n", least, checksum) < 0;
}
