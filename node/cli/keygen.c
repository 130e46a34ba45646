/* keygen.c: `redoubt keygen`. */
#include "base/check.h"
#include "node/cli/cli.h"
#include "node/cli/secret.h"

#include <stdio.h>

static const struct option_row options[] = {
    {"file", OPTION_OPERAND, "FILE", "the file to write, which must not exist", .required = true},
};

static enum exit_status run(const struct option_value *values, struct err *err) {
    if (secret_create(values[0].text, err) != 0) return STATUS_FAILED;
    printf("Wrote a new secret to %s. Give every node a copy, as its --secret-file.\n", values[0].text);
    return STATUS_OK;
}

const struct subcommand subcommand_keygen = {
    .name = "keygen",
    .summary = "Writes a new cluster secret.",
    .usage = "FILE",
    .details =
        "Nodes prove to each other that they have it, and encrypt their traffic with it. Whoever has it\n"
        "can act as a node, so only you may read the file (mode 0600).",
    .example = "redoubt keygen cluster.secret",
    .options = options,
    .option_count = COUNT_OF(options),
    .run = run,
};
