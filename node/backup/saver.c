#include "node/backup/saver.h"

#include "base/limits.h"
#include "coordinator/backup/agent.h"
#include "node/backup/commands.h"
#include "recovery/backup/rebuild.h"

#include <inttypes.h>
#include <stdio.h>

struct saver {
    struct io *io;
    struct archive_writer *writer;
    struct archive_header header; /* Without segments until the point is made. */
    struct hash_secret secret;
    uint32_t segment;
    uint64_t offset;
    struct rebuild *rebuild;
    struct err damage; /* The last that was found in the segment in hand. */
    char command[64];
};

struct archive_header saver_draw_header(struct io *io) {
    struct archive_header header = {.wall_ms = io->wall_ms(io)};
    io->random(io, &header.id, sizeof header.id);
    header.id = header.id >> 1 | 1;
    return header;
}

struct saver *saver_new(struct io *io, struct archive_writer *writer) {
    struct saver *saver = NEW(struct saver);
    *saver = (struct saver){.io = io, .writer = writer, .header = saver_draw_header(io)};
    io->random(io, &saver->secret, sizeof saver->secret);
    return saver;
}

void saver_free(struct saver *saver) {
    rebuild_free(saver->rebuild);
    free(saver);
}

const char *saver_command(struct saver *saver) {
    if (saver->header.segment_count == 0) return "REDOUBT BACKUP-BEGIN";
    if (saver->segment == saver->header.segment_count) return NULL;
    (void)snprintf(saver->command, sizeof saver->command, "REDOUBT BACKUP-READ %" PRIu32 " %" PRIu64,
                   saver->segment, saver->offset);
    return saver->command;
}

uint32_t saver_segments_done(const struct saver *saver) {
    return saver->segment;
}

static void rewind_segment(struct saver *saver) {
    rebuild_free(saver->rebuild);
    saver->rebuild = NULL;
    saver->offset = 0;
}

static int take_point(struct saver *saver, struct slice reply, struct err *err) {
    struct unpacker in = unpacker_of(reply);
    uint64_t version = unpack_uint(&in);
    saver->header.index = unpack_uint(&in);
    saver->header.segment_count = unpack_below(&in, LIMIT_SEGMENTS + 1);
    if (version != AGENT_POINT_VERSION || !unpack_done(&in) || saver->header.segment_count == 0)
        return err_set(err, ERR_VERSION, "its answer is not understood. Use the same release as the node");
    archive_begin(saver->writer, &saver->header);
    return 0;
}

static void take_bytes(struct saver *saver, struct slice bytes) {
    if (saver->rebuild == NULL) saver->rebuild = rebuild_new(saver->segment, &saver->secret);
    saver->offset += bytes.len;
    int status = rebuild_take(saver->rebuild, bytes, &saver->damage);
    if (status == 0 && !rebuild_complete(saver->rebuild)) return;
    struct segment *segment = NULL;
    if (status == 0 && rebuild_finish(saver->rebuild, &segment, &saver->damage) == 0) {
        archive_add_segment(saver->writer, segment);
        saver->damage.code = ERR_NONE;
        if (++saver->segment == saver->header.segment_count) archive_end(saver->writer, SLICE(""));
    } else {
        REACHED(saver->io, "a backup finds a copy damaged, and turns to another");
    }
    rewind_segment(saver);
}

static bool starts_with(struct slice text, const char *start) {
    return text.len >= strlen(start) && memcmp(text.data, start, strlen(start)) == 0;
}

int saver_take(struct saver *saver, bool is_error, struct slice reply, struct err *err) {
    if (!is_error && saver->header.segment_count == 0) return take_point(saver, reply, err);
    if (!is_error) {
        take_bytes(saver, reply);
    } else if (starts_with(reply, ERROR_SOURCE_LOST) && saver->offset > 0) {
        rewind_segment(saver);
    } else {
        bool passing = starts_with(reply, ERROR_POINT_LOST) || starts_with(reply, "ERR unavailable");
        if (saver->damage.code != ERR_NONE) {
            return err_set(err, passing ? ERR_NOT_FOUND : ERR_INVALID,
                           "a copy of segment %" PRIu32 " is damaged (%.200s), and no node supplies another",
                           saver->segment, saver->damage.text);
        }
        return err_set(err, passing ? ERR_NOT_FOUND : ERR_INVALID, "%.*s", (int)min_u64(reply.len, 300),
                       reply.data);
    }
    return 0;
}
