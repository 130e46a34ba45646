/* Where a name belongs: in which segment, and where in a node's tables. */
#include "partition/segment.h"

#include <endian.h>
#include <sodium/crypto_shorthash.h>

#define HASH_SLOTS 16384

_Static_assert(sizeof(struct hash_secret) == crypto_shorthash_KEYBYTES, "the secret is SipHash's key");

uint64_t key_hash(const struct hash_secret *secret, uint8_t db, struct slice name) {
    uint64_t hash = 0;
    crypto_shorthash((unsigned char *)&hash, (const unsigned char *)(name.len > 0 ? name.data : ""), name.len,
                     secret->bytes);
    /* An odd multiplier gives one name 16 hashes that differ in their low bits and in their high ones. */
    return le64toh(hash) + db * 0x9e3779b97f4a7c15U;
}

/* CRC-16/XMODEM, a byte at a time: the polynomial x^16 + x^12 + x^5 + 1 is sparse enough to need no table. */
static uint32_t crc16(struct slice bytes) {
    uint32_t crc = 0;
    for (size_t i = 0; i < bytes.len; i++) {
        uint32_t top = (crc >> 8) ^ (uint8_t)bytes.data[i];
        top ^= top >> 4;
        crc = ((crc << 8) ^ (top << 12) ^ (top << 5) ^ top) & 0xffff;
    }
    return crc;
}

/* What lies between the first "{" and the next "}", unless that is nothing; else the whole name. */
static struct slice hash_tag(struct slice name) {
    const char *open = name.len > 0 ? memchr(name.data, '{', name.len) : NULL;
    if (open == NULL) return name;
    struct slice rest = slice_skip(name, (size_t)(open - name.data) + 1);
    const char *close = memchr(rest.data, '}', rest.len);
    return close == NULL || close == rest.data ? name
                                               : (struct slice){rest.data, (size_t)(close - rest.data)};
}

uint32_t key_slot(struct slice name) {
    return crc16(hash_tag(name)) % HASH_SLOTS;
}

uint32_t key_segment(struct slice name, uint32_t segment_count) {
    return key_slot(name) % segment_count;
}
