#include "node/commands/zset/scores.h"

#include "base/mem.h"
#include "node/resp/reply.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdio.h>

#define SCORE_TEXT_BYTES 32
/* The largest whole numbers that are printed without an exponent: by "%.17g", and from a small set. */
#define MOST_PLAIN (1e17 - 16)
#define MOST_PLAIN_SCANNED 0x1p62

struct reading {
    double number;
    size_t used_bytes;
    bool out_of_range;
};

static struct reading read_number(struct slice arg) {
    char short_text[SCORE_TEXT_BYTES];
    char *text = arg.len < sizeof short_text ? short_text : mem_alloc(arg.len + 1);
    if (arg.len > 0) memcpy(text, arg.data, arg.len);
    text[arg.len] = '\0';
    char *end = NULL;
    errno = 0;
    double number = strtod(text, &end);
    struct reading reading = {number, (size_t)(end - text),
                              errno == ERANGE && (isinf(number) || number == 0)};
    if (text != short_text) free(text);
    return reading;
}

bool score_parse(struct slice arg, double *score) {
    if (arg.len == 0 || isspace((unsigned char)arg.data[0])) return false;
    struct reading reading = read_number(arg);
    *score = reading.number;
    return reading.used_bytes == arg.len && !reading.out_of_range && !isnan(*score);
}

bool score_parse_bound(struct slice arg, double *score) {
    struct reading reading = read_number(arg);
    *score = reading.number;
    return (reading.used_bytes == arg.len || arg.data[reading.used_bytes] == '\0') && !isnan(*score);
}

/* Whole numbers, which most scores are, take a fraction of printf()'s time. */
static struct slice format_score(char text[SCORE_TEXT_BYTES], double score, double most_plain) {
    double magnitude = fabs(score);
    if (magnitude > most_plain || magnitude != floor(magnitude)) {
        return (struct slice){text, (size_t)snprintf(text, SCORE_TEXT_BYTES, "%.17g", score)};
    }
    size_t at = SCORE_TEXT_BYTES;
    uint64_t rest = (uint64_t)magnitude;
    do {
        text[--at] = (char)('0' + rest % 10);
        rest /= 10;
    } while (rest > 0);
    if (signbit(score)) text[--at] = '-';
    return (struct slice){text + at, SCORE_TEXT_BYTES - at};
}

void reply_score(struct buf *out, bool resp3, double score) {
    char text[SCORE_TEXT_BYTES];
    struct slice printed = format_score(text, score, MOST_PLAIN);
    if (resp3) {
        buf_add_slice(out, SLICE(","));
        buf_add_slice(out, printed);
        buf_add_slice(out, SLICE("\r\n"));
    } else {
        reply_bulk(out, printed);
    }
}

void reply_scanned_score(struct buf *out, bool small, double score) {
    char text[SCORE_TEXT_BYTES];
    reply_bulk(out, format_score(text, score, small ? MOST_PLAIN_SCANNED : MOST_PLAIN));
}

void reply_members_header(const struct member_listing *listing, size_t count) {
    reply_array(listing->out, listing->scores && !listing->nested ? 2 * count : count);
}

void reply_member(void *ctx, struct zset_member member) {
    const struct member_listing *listing = ctx;
    if (listing->nested) reply_array(listing->out, 2);
    reply_bulk(listing->out, member.name);
    if (listing->scores) reply_score(listing->out, listing->resp3, member.score);
}

void reply_span(struct member_listing listing, const struct value *value, struct zset_span span) {
    reply_members_header(&listing, span.count);
    zset_visit(value, span, reply_member, &listing);
}
