#include "partition/draw.h"

#include "partition/store.h"

#include <xxhash.h>

struct draw draw_begin(const struct step *step) {
    uint64_t moment[] = {step->segment->draws++, (uint64_t)step->now_ms, step->hash};
    struct slice bytes = {(const char *)moment, sizeof moment};
    return (struct draw){key_hash(&step->segment->secret, 0, bytes)};
}

size_t draw_below(struct draw *draw, size_t bound) {
    draw->state++;
    return XXH3_64bits(&draw->state, sizeof draw->state) % bound;
}

/* `seen` has mask + 1 places, each 0 or a number plus one. False if the number was there already. */
static bool note_new(size_t *seen, size_t mask, size_t number) {
    size_t at = XXH3_64bits(&number, sizeof number) & mask;
    for (; seen[at] != 0; at = (at + 1) & mask) {
        if (seen[at] == number + 1) return false;
    }
    seen[at] = number + 1;
    return true;
}

size_t *draw_distinct(struct draw *draw, size_t count, size_t bound) {
    size_t *numbers = mem_alloc((count + 1) * sizeof *numbers);
    if (count == bound) {
        for (size_t i = 0; i < count; i++) numbers[i] = i;
        return numbers;
    }
    size_t places = 2;
    while (places < 2 * count) places *= 2;
    size_t *seen = mem_zalloc(places * sizeof *seen);
    /* Floyd's method: the range widens by one each time, and its new top stands in for a repeat. */
    for (size_t i = 0; i < count; i++) {
        size_t top = bound - count + i;
        size_t number = draw_below(draw, top + 1);
        if (!note_new(seen, places - 1, number)) {
            number = top;
            note_new(seen, places - 1, number);
        }
        /* Shuffled as they come, since late draws favour high numbers. */
        size_t place = draw_below(draw, i + 1);
        numbers[i] = place < i ? numbers[place] : number;
        numbers[place] = number;
    }
    free(seen);
    return numbers;
}
