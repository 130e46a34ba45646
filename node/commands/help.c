#include "node/commands/help.h"

#include "node/commands/table.h"
#include "node/resp/reply.h"

#include <ctype.h>

void help_usage(const struct command *command, struct buf *out) {
    for (const char *at = command->name; *at != '\0'; at++) {
        buf_printf(out, "%c", *at == '|' ? ' ' : toupper((unsigned char)*at));
    }
    if (command->arguments != NULL) buf_printf(out, " %s", command->arguments);
}

void help_run(struct session *session, size_t argc, const struct slice *argv, struct buf *out) {
    (void)session;
    (void)argc;
    const struct command_family *family = command_find(argv[0])->subcommands;
    reply_array(out, 2 * family->count);
    for (size_t i = 0; i < family->count; i++) {
        buf_add_slice(out, SLICE("+"));
        help_usage(&family->rows[i], out);
        buf_printf(out, "\r\n+    %s\r\n", family->rows[i].summary);
    }
}
