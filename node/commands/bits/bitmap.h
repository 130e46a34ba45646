/* bitmap.h: a string as a row of bits. Bit 0 is the highest of the first byte. */
#pragma once

#include "base/mem.h"
#include "node/commands/keys_common.h"

#define ERROR_BIT_OFFSET "ERR bit offset is not an integer or out of range"
#define OFFSET_DIFFERENCES "A string holds at most 64 MiB, so only bits below 2^29 can be written."

/* A run of 1 to 64 bits. */
struct bit_span {
    uint64_t offset;
    unsigned width;
};

static inline size_t bit_span_end_bytes(struct bit_span span) {
    return (span.offset + span.width + 7) / 8;
}

/* Reads a count of `unit_bits`. False unless it is an integer, and the offset below 2^32 as in Redis. */
bool bitmap_parse_offset(struct slice text, unsigned unit_bits, uint64_t *offset);
/* Bits past the end read as 0. */
uint64_t bitmap_read(struct slice bytes, struct bit_span span);

/* Makes the step's key a string of at least `length` bytes. False, with the error as the step's result, for
 * another type or too great a length. */
bool step_widen_bitmap(struct step *step, size_t length);
/* Writes the low bits of `bits` within that length. Logs nothing if they are there already. */
void step_write_bits(struct step *step, struct bit_span span, uint64_t bits);
