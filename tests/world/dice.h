/* dice.h: seeded random numbers (SplitMix64). */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct dice {
    uint64_t state; /* Starts as the seed. */
};

static inline uint64_t dice_next(struct dice *dice) {
    uint64_t mixed = dice->state += 0x9e3779b97f4a7c15ULL;
    mixed = (mixed ^ mixed >> 30) * 0xbf58476d1ce4e5b9ULL;
    mixed = (mixed ^ mixed >> 27) * 0x94d049bb133111ebULL;
    return mixed ^ mixed >> 31;
}

/* 0 if `bound` is. */
static inline uint64_t dice_below(struct dice *dice, uint64_t bound) {
    return bound == 0 ? 0 : dice_next(dice) % bound;
}

/* Both ends are possible. */
static inline uint32_t dice_between(struct dice *dice, uint32_t low, uint32_t high) {
    return low + (uint32_t)dice_below(dice, (uint64_t)high - low + 1);
}

/* Never, for 0. */
static inline bool dice_one_in(struct dice *dice, uint64_t odds) {
    return odds != 0 && dice_below(dice, odds) == 0;
}

/* Each power of two between the ends is about as likely as the next. `low` is above 0. */
static inline uint32_t dice_scale(struct dice *dice, uint32_t low, uint32_t high) {
    uint32_t doublings = 0;
    while ((uint64_t)low << (doublings + 1) < high) doublings++;
    uint32_t floor = low << dice_between(dice, 0, doublings);
    return dice_between(dice, floor, floor > high / 2 ? high : floor * 2);
}
