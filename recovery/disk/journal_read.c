/* journal_read.c: reads the journal files, and tells a torn end from damage (rule J3). */
#include "recovery/disk/journal.h"

#define SCAN_STEP_BYTES (256 * KIB)

static int read_salt(struct journal *journal, struct journal_contents *contents, struct fault *fault) {
    for (size_t i = 0; i < 2; i++) {
        if (file_open_needed(journal->io, file_name_of_journal(i), &journal->files[i], fault) != 0 ||
            file_read_start(journal->io, journal->files[i], 2 * SECTOR_BYTES, &contents->bytes[i],
                            &contents->sizes[i], &fault->why) != 0)
            return -1;
    }
    uint64_t *salt = &journal->next.salt;
    if (batch_find_salt(buf_slice(&contents->bytes[0]), salt, &fault->why) != 0 &&
        (fault->why.code == ERR_VERSION ||
         batch_find_salt(buf_slice(&contents->bytes[1]), salt, &fault->why) != 0))
        return fault_locate(fault, file_name_of_journal(0), 0);
    return 0;
}

/* Every sector is looked at, since any may seal a damaged batch. But fresh memory costs more than reading, so
 * only the part in use is kept. */
static int read_chain(const struct journal *journal, size_t parity, struct journal_contents *contents,
                      struct err *err) {
    struct io *io = journal->io;
    struct io_file *file = journal->files[parity];
    struct buf *bytes = &contents->bytes[parity];
    struct extent extent = {0};
    for (uint64_t offset = 0; offset < contents->sizes[parity]; offset += SCAN_STEP_BYTES) {
        bytes->len = 0;
        if (io->file_read(io, file, offset, SCAN_STEP_BYTES, bytes, err) != 0) return -1;
        extent_scan(&extent, buf_slice(bytes), offset, journal->next.salt, parity);
    }
    bytes->len = 0;
    if (io->file_read(io, file, 0, min_u64(extent.bytes, contents->sizes[parity]), bytes, err) != 0)
        return -1;
    contents->chains[parity] = chain_read(buf_slice(bytes), journal->next.salt, parity);
    return 0;
}

static void find_base(struct journal_contents *contents) {
    for (size_t i = 0; i < 2; i++) {
        const struct chain *chain = &contents->chains[i];
        if (contents->first != NULL && contents->first->generation > chain->generation) continue;
        for (size_t j = 0; j < chain->batches.count; j++) {
            if (chain->batches.items[j].kind != FRAME_BASE) continue;
            contents->base = &chain->batches.items[j];
            contents->first = chain;
        }
    }
}

static int blame(const struct journal_contents *contents, const struct chain *chain, struct fault *fault) {
    struct file_name name = file_name_of_journal((uint64_t)(chain - contents->chains));
    if (chain->ending == CHAIN_ABSENT) return fault_damage(fault, name, 0, "nothing in the file is intact");
    return fault_damage(fault, name, chain->end, "a batch that was durable is damaged or gone");
}

/* With no base left, the culprit is the file that does not end in good order, or else the newer one. */
static const struct chain *likely_culprit(const struct chain *chains) {
    bool sound[2];
    for (size_t i = 0; i < 2; i++)
        sound[i] = chains[i].ending == CHAIN_OPEN || chains[i].ending == CHAIN_CLOSED;
    if (sound[0] != sound[1]) return &chains[sound[0]];
    return &chains[chains[1].generation > chains[0].generation];
}

static int find_current(struct journal_contents *contents, struct fault *fault) {
    const struct chain *first = contents->first;
    if (first == NULL) return blame(contents, likely_culprit(contents->chains), fault);
    if (first->ending == CHAIN_DAMAGED) return blame(contents, first, fault);
    const struct chain *other = &contents->chains[1 - first->generation % 2];
    bool follows = other->ending != CHAIN_ABSENT && other->generation == first->generation + 1;

    if (first->ending == CHAIN_CLOSED) {
        if (!follows || other->ending == CHAIN_DAMAGED || other->ending == CHAIN_CLOSED)
            return blame(contents, other, fault);
        contents->current = other;
        return 0;
    }
    /* Any batch in the other file seals this one's last. Without that file, nobody can say. */
    if (other->ending == CHAIN_ABSENT) {
        if (first->ending == CHAIN_TORN) return blame(contents, other, fault);
    } else if (other->generation > first->generation &&
               (!follows || other->batches.count > 0 || other->ending == CHAIN_DAMAGED)) {
        return blame(contents, first, fault);
    }
    contents->current = first;
    return 0;
}

int journal_load(struct journal *journal, struct io *io, struct journal_contents *contents,
                 struct fault *fault) {
    *journal = (struct journal){.io = io};
    *contents = (struct journal_contents){0};
    if (read_salt(journal, contents, fault) != 0) return -1;
    for (size_t i = 0; i < 2; i++) {
        if (read_chain(journal, i, contents, &fault->why) != 0) return -1;
    }
    find_base(contents);
    if (find_current(contents, fault) != 0) return -1;
    journal->next.generation = contents->current->generation;
    journal->next.sequence = contents->current->batches.count;
    journal->offset = contents->current->end;
    return 0;
}

void journal_contents_free(struct journal_contents *contents) {
    for (size_t i = 0; i < 2; i++) {
        buf_free(&contents->bytes[i]);
        free(contents->chains[i].batches.items);
    }
}

/* Checks that the generation's file is whole, and good from its first batch up to `end`. */
static int check_file(const struct journal *journal, uint64_t generation, uint64_t end, struct fault *fault) {
    struct io *io = journal->io;
    struct file_name name = file_name_of_journal(generation);
    struct io_file *file;
    if (file_open_needed(io, name, &file, fault) != 0) return -1;
    struct buf bytes = {0};
    uint64_t size;
    int status = file_read_start(io, file, end + SECTOR_BYTES, &bytes, &size, &fault->why);
    io->file_close(io, file);
    if (status != 0) {
        fault->why.code = ERR_CORRUPT;
    } else if (size < journal->file_bytes) {
        status = fault_damage(fault, name, size, "the file is cut short");
    } else {
        struct chain chain = chain_read(buf_slice(&bytes), journal->next.salt, generation % 2);
        bool at_rest = generation != journal->next.generation;
        if (chain.generation != generation || chain.end < end || (at_rest && chain.ending != CHAIN_OPEN))
            status = fault_damage(fault, name, chain.end, "checksum mismatch");
        else if (!chain.anchored)
            status = fault_damage(fault, name, 0, "checksum mismatch");
        free(chain.batches.items);
    }
    buf_free(&bytes);
    return status;
}

int journal_check(const struct journal *journal, struct fault *fault) {
    if (check_file(journal, journal->next.generation, journal->offset, fault) != 0) return -1;
    return check_file(journal, journal->next.generation + 1, SECTOR_BYTES, fault);
}
