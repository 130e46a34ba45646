/* chooser.c: SplitMix64, and Zipf's distribution by rejection-inversion (Hörmann and Derflinger).
 *
 * A point is drawn from the area under the curve x^-s. The strip from k - 1/2 to k + 1/2 is a little larger
 * than rank k's weight, since the curve is convex; a point in the excess is drawn again. */
#include "loadgen/chooser.h"

#include <math.h>

static uint64_t next_bits(struct chooser *chooser) {
    uint64_t bits = chooser->state += UINT64_C(0x9e3779b97f4a7c15);
    bits = (bits ^ (bits >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ (bits >> 27)) * UINT64_C(0x94d049bb133111eb);
    return bits ^ (bits >> 31);
}

static double area_up_to(double x) {
    return pow(x, 1 - ZIPFIAN_EXPONENT) / (1 - ZIPFIAN_EXPONENT);
}

static double x_at(double area) {
    return pow(area * (1 - ZIPFIAN_EXPONENT), 1 / (1 - ZIPFIAN_EXPONENT));
}

static double excess_ends(double rank) {
    return area_up_to(rank + 0.5) - pow(rank, -ZIPFIAN_EXPONENT);
}

struct chooser chooser_make(uint64_t seed, uint32_t keys, bool zipfian) {
    return (struct chooser){
        .state = seed,
        .keys = keys,
        .zipfian = zipfian,
        .area_from = excess_ends(1),
        .area_to = area_up_to(keys + 0.5),
        .squeeze = 2 - x_at(excess_ends(2)), /* No later rank's excess reaches nearer to it than this. */
    };
}

uint32_t chooser_below(struct chooser *chooser, uint32_t bound) {
    return (uint32_t)(((unsigned __int128)next_bits(chooser) * bound) >> 64);
}

uint32_t chooser_key(struct chooser *chooser) {
    if (!chooser->zipfian) return chooser_below(chooser, chooser->keys);
    for (;;) {
        double fraction = (double)(next_bits(chooser) >> 11) * 0x1p-53;
        double area = chooser->area_from + fraction * (chooser->area_to - chooser->area_from);
        double x = x_at(area);
        double rank = fmin(fmax(round(x), 1), chooser->keys);
        if (rank - x <= chooser->squeeze || area >= excess_ends(rank)) return (uint32_t)rank - 1;
    }
}
