#include "partition/entry.h"

#include "base/check.h"
#include "base/limits.h"

static bool needs_wide(size_t name_len, size_t value_len) {
    return name_len > UINT8_MAX || value_len > UINT8_MAX;
}

static size_t allocation_bytes(const struct entry *flags, size_t content_bytes) {
    size_t bytes = sizeof *flags + content_bytes;
    if (flags->wide) bytes += sizeof(struct entry_lengths);
    if (flags->wide || flags->has_deadline) bytes += sizeof(int64_t);
    if (!flags->roomy) return bytes;
    /* Four sizes to each doubling. The size follows from the length, so no entry stores a capacity. */
    size_t grain = (size_t)1 << (61 - __builtin_clzll(bytes));
    return (bytes + grain - 1) & ~(grain - 1);
}

static size_t allocated_bytes(const struct entry *entry) {
    struct entry_lengths lengths = entry_lengths(entry);
    return allocation_bytes(entry, (size_t)lengths.name + lengths.value);
}

static void write_lengths(struct entry *entry, size_t name_len, size_t value_len) {
    ASSERT(name_len <= LIMIT_VALUE_BYTES && value_len <= LIMIT_VALUE_BYTES, "the caller checks the limit");
    if (entry->wide) {
        struct entry_lengths lengths = {(uint32_t)name_len, (uint32_t)value_len};
        memcpy(entry->rest, &lengths, sizeof lengths);
    } else {
        entry->narrow_name_len = (uint8_t)name_len;
        entry->narrow_value_len = (uint8_t)value_len;
    }
}

static void write_deadline(struct entry *entry, int64_t deadline_ms) {
    if (!entry->has_deadline) return;
    memcpy(entry_writable_bytes(entry) + entry_lengths(entry).value, &deadline_ms, sizeof deadline_ms);
}

struct entry *entry_new(struct slice name, const struct value *value) {
    struct entry flags = {.type = value->type & 0xfU,
                          .wide = needs_wide(name.len, value->bytes.len),
                          .has_deadline = value->deadline_ms != NO_DEADLINE};
    struct entry *entry = mem_alloc(allocation_bytes(&flags, name.len + value->bytes.len));
    *entry = flags;
    write_lengths(entry, name.len, value->bytes.len);
    char *bytes = entry_writable_bytes(entry);
    if (name.len > 0) memcpy(bytes - name.len, name.data, name.len);
    if (value->bytes.len > 0) memcpy(bytes, value->bytes.data, value->bytes.len);
    write_deadline(entry, value->deadline_ms);
    return entry;
}

struct entry *entry_resize(struct entry *entry, size_t value_bytes) {
    struct entry_lengths old = entry_lengths(entry);
    if (value_bytes == old.value) return entry;
    int64_t deadline_ms = entry_deadline(entry);
    size_t had_bytes = allocated_bytes(entry);
    bool widens = !entry->wide && needs_wide(old.name, value_bytes);
    if (widens) entry->wide = true;
    entry->roomy = entry->wide;
    size_t bytes = allocation_bytes(entry, old.name + value_bytes);
    if (bytes != had_bytes) entry = mem_realloc(entry, bytes);
    if (widens) memmove(entry->rest + sizeof old, entry->rest, (size_t)old.name + old.value);
    write_lengths(entry, old.name, value_bytes);
    write_deadline(entry, deadline_ms);
    return entry;
}

struct entry *entry_set_deadline(struct entry *entry, int64_t deadline_ms) {
    size_t had_bytes = allocated_bytes(entry);
    entry->has_deadline = deadline_ms != NO_DEADLINE;
    size_t bytes = allocated_bytes(entry);
    if (bytes != had_bytes) entry = mem_realloc(entry, bytes);
    write_deadline(entry, deadline_ms);
    return entry;
}
