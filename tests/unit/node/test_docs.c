/* Makes the lists of docs/commands.md from the table. With UPDATE_DOCS=1 the test writes them there. */
#include "base/mem.h"
#include "node/commands/absent.h"
#include "node/commands/help.h"
#include "node/commands/table.h"

#include <criterion/criterion.h>
#include <ctype.h>
#include <stdio.h>

#define UPDATE "UPDATE_DOCS=1 build/tests/test-node --filter 'docs/*'"
#define MARKER "<!-- The rest is made from the command table, by: " UPDATE " -->\n"

TestSuite(docs, .timeout = 120);

static void add_cell_text(struct buf *page, struct slice text) {
    for (size_t i = 0; i < text.len; i++) {
        if (text.data[i] == '|') buf_add_slice(page, SLICE("\\"));
        buf_add(page, &text.data[i], 1);
    }
}

static void add_row(struct buf *page, const struct command *command) {
    struct buf usage = {0};
    help_usage(command, &usage);
    buf_printf(page, "| `");
    add_cell_text(page, buf_slice(&usage));
    buf_printf(page, "` | ");
    add_cell_text(page, slice_of(command->summary));
    buf_printf(page, " | ");
    if (command->differences != NULL) add_cell_text(page, slice_of(command->differences));
    buf_printf(page, " |\n");
    buf_free(&usage);
}

static void add_group(struct buf *page, enum command_group group) {
    static const char *const titles[GROUP_COUNT] = {
        [GROUP_STRING] = "Strings and counters",
        [GROUP_BITMAP] = "Bits",
        [GROUP_LIST] = "Lists",
        [GROUP_HASH] = "Hashes",
        [GROUP_SET] = "Sets",
        [GROUP_ZSET] = "Sorted sets",
        [GROUP_STREAM] = "Streams",
        [GROUP_GENERIC] = "Keys and expiry",
        [GROUP_TRANSACTIONS] = "Transactions",
        [GROUP_PUBSUB] = "Pub/sub",
        [GROUP_SCRIPTING] = "Scripts",
        [GROUP_CONNECTION] = "Connections",
        [GROUP_SERVER] = "Server",
    };
    buf_printf(page, "\n## %s\n\n| command | what it does | unlike Redis 7.0 |\n|---|---|---|\n",
               titles[group]);
    for (const struct command *row = command_next(NULL); row != NULL; row = command_next(row)) {
        if (row->group != group) continue;
        if (row->subcommands == NULL || row->local != NULL) add_row(page, row);
        for (size_t i = 0; row->subcommands != NULL && i < row->subcommands->count; i++) {
            add_row(page, &row->subcommands->rows[i]);
        }
    }
}

static void add_absent(struct buf *page) {
    buf_printf(page, "\n## Not offered\n\nThese commands of Redis 7.0 get an error that says so.\n\n"
                     "| kind | commands |\n|---|---|\n");
    for (const struct absent_group *group = absent_groups; group->title != NULL; group++) {
        buf_printf(page, "| %s | ", group->title);
        for (const char *at = group->names; *at != '\0'; at++) {
            if (*at == ' ') buf_printf(page, ",");
            buf_printf(page, "%c", *at == '|' ? ' ' : toupper((unsigned char)*at));
        }
        buf_printf(page, " |\n");
    }
}

static struct buf read_text(const char *path) {
    FILE *file = fopen(path, "r");
    cr_assert_not_null(file, "cannot read %s", path);
    struct buf text = {0};
    while (!feof(file) && !ferror(file)) text.len += fread(buf_reserve(&text, 4 * KIB), 1, 4 * KIB, file);
    fclose(file);
    *buf_reserve(&text, 1) = '\0';
    return text;
}

static void write_text(const char *path, struct slice text) {
    FILE *file = fopen(path, "w");
    cr_assert_not_null(file, "cannot write %s", path);
    cr_assert_eq(fwrite(text.data, 1, text.len, file), text.len);
    cr_assert_eq(fclose(file), 0);
}

Test(docs, the_command_reference_is_what_the_table_says) {
    struct buf path = {0};
    buf_printf(&path, "%.*s/../../../docs/commands.md", (int)(strrchr(__FILE__, '/') - __FILE__), __FILE__);
    struct buf stored = read_text(path.data);
    const char *marker = strstr(stored.data, MARKER);
    cr_assert_not_null(marker, "docs/commands.md lacks the line " MARKER);

    struct buf page = {0};
    buf_add(&page, stored.data, (size_t)(marker - stored.data) + strlen(MARKER));
    for (enum command_group group = 0; group < GROUP_COUNT; group++) add_group(&page, group);
    add_absent(&page);

    if (getenv("UPDATE_DOCS") != NULL) {
        write_text(path.data, buf_slice(&page));
    } else {
        cr_expect(slice_equal(buf_slice(&page), buf_slice(&stored)),
                  "docs/commands.md is stale. Run: " UPDATE);
    }
    buf_free(&path);
    buf_free(&stored);
    buf_free(&page);
}
