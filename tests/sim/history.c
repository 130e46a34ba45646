#include "tests/sim/history.h"

#include <xxhash.h>

key_set keys_draw(struct dice *dice, key_set among, uint32_t most) {
    key_set keys = 0;
    for (uint32_t count = dice_between(dice, 1, most); count > 0; count--) {
        key_set rest = among;
        for (uint64_t skip = dice_below(dice, (uint64_t)__builtin_popcount(among)); skip > 0; skip--) {
            rest &= rest - 1;
        }
        keys |= rest & -rest;
    }
    return keys;
}

size_t history_add(struct history *history, struct operation *operation) {
    *VEC_PUSH(&history->operations) = *operation;
    *operation = (struct operation){0};
    return history->operations.count - 1;
}

void history_merge_from(struct history *history, size_t first) {
    struct operation *merged = &history->operations.items[first];
    for (size_t i = first + 1; i < history->operations.count; i++) {
        struct operation *next = &history->operations.items[i];
        for (size_t j = 0; j < next->actions.count; j++) *VEC_PUSH(&merged->actions) = next->actions.items[j];
        buf_printf(&merged->text, " | %.*s", (int)next->text.len, next->text.data);
        merged->returned_us = next->returned_us;
        merged->latest_wall_ms = next->latest_wall_ms;
        VEC_FREE(&next->actions);
        buf_free(&next->text);
    }
    history->operations.count = first + 1;
}

struct cell cell_of_token(struct slice token) {
    return (struct cell){.value = XXH3_64bits(token.data, token.len), .bytes = token.len};
}

uint64_t value_with_token(uint64_t value, uint64_t token) {
    return XXH3_64bits_withSeed(&token, sizeof token, value) | 1;
}

static bool writes_token(const struct operation *operation, uint64_t token) {
    for (size_t i = 0; i < operation->actions.count; i++) {
        const struct action *action = &operation->actions.items[i];
        if (action_has_token(action) && action->cell.value == token) return true;
    }
    return false;
}

uint64_t history_see(struct history *history, struct slice string, uint64_t now_us) {
    return history_see_within(history, &(struct operation){.returned_us = now_us}, string);
}

uint64_t history_see_within(struct history *history, const struct operation *operation, struct slice string) {
    uint64_t value = 0;
    do {
        const char *end = string.len > 0 ? memchr(string.data, ';', string.len) : NULL;
        size_t bytes = end != NULL ? (size_t)(end - string.data) + 1 : string.len;
        uint64_t token = cell_of_token((struct slice){string.data, bytes}).value;
        if (history_seen_us(history, token) == 0 && !writes_token(operation, token)) {
            uint64_t *seen_us = NEW(uint64_t);
            *seen_us = operation->returned_us;
            idmap_put(&history->sightings, 0, token, seen_us);
        }
        value = value_with_token(value, token);
        string = slice_skip(string, bytes);
    } while (string.len > 0);
    return value;
}

uint64_t history_seen_us(const struct history *history, uint64_t token) {
    const uint64_t *seen_us = idmap_get(&history->sightings, 0, token);
    return seen_us != NULL ? *seen_us : 0;
}

void history_clear(struct history *history) {
    for (size_t i = 0; i < history->operations.count; i++) {
        VEC_FREE(&history->operations.items[i].actions);
        buf_free(&history->operations.items[i].text);
    }
    VEC_FREE(&history->operations);
    for (size_t i = 0; i < history->sightings.capacity; i++) free(history->sightings.slots[i].value);
    idmap_free(&history->sightings);
}

void history_free(struct history *history) {
    history_clear(history);
    if (history->shelf != NULL) shelf_free(history->shelf);
    free(history->shelf);
    history->shelf = NULL;
}

bool operation_can_hide(const struct operation *operation) {
    for (size_t i = 0; i < operation->actions.count; i++) {
        const struct action *action = &operation->actions.items[i];
        if (action_writes(action) && (!action_has_token(action) || action->cell.deadline_ms != 0))
            return true;
    }
    return false;
}
