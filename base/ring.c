#include "base/ring.h"

#include "base/mem.h"

#include <string.h>

void *ring_grow(void *items, size_t first, size_t *capacity, size_t item_bytes) {
    size_t old = *capacity;
    *capacity = old == 0 ? 16 : 2 * old;
    char *grown = mem_realloc(items, *capacity * item_bytes);
    /* The items that had wrapped around move behind the others. */
    memcpy(grown + old * item_bytes, grown, first * item_bytes);
    return grown;
}
