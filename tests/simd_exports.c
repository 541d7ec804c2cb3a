/* The primitives that differ from CPU to CPU, over plain arrays, for test_simd.py. */
#include "simd.h"

int lanes(void) { return LANES; }
int is_zero(const real *values) { return all_zero(load(values)); }

void found(const real *table, const real *places, int vectors, real *out) {
    store(out, look_up(table, vectors, load(places) + splat(ROUNDER)));
}

void extremes(const real *a, const real *b, real *out) {
    store(out, smaller(load(a), load(b)));
    store(out + LANES, larger(load(a), load(b)));
}

void arithmetic(const real *a, const real *b, real *out) {
    store(out, where_less(load(a), load(b), -load(a), load(b)));
    store(out + LANES, square_root(load(a)));
    store(out + 2 * LANES, quotient(load(a), load(b)));
    store(out + 3 * LANES, rough_reciprocal(load(a)));
}

void moved(const real *before, const real *values, real *out) {
    store(out, moved_up(load(before), load(values)));
}

void columns(const real *rows, int apart, real *out) {
    vec turned[4];
    load_columns(rows, apart, turned);
    for (int i = 0; i < 4; i++) store(out + i * LANES, turned[i]);
}
