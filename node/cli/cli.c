/* cli.c: picks the subcommand, and prints its help or its error. */
#include "node/cli/cli.h"

#include "base/mem.h"
#include "node/cli/spelling.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

static const struct subcommand *const subcommands[] = {
    &subcommand_serve,   &subcommand_keygen, &subcommand_local,   &subcommand_status,
    &subcommand_remove,  &subcommand_backup, &subcommand_restore, &subcommand_import,
    &subcommand_inspect, &subcommand_verify, &subcommand_load,    NULL,
};

static void print_overview(FILE *out) {
    fputs("Redoubt is a replicated, strictly serializable in-memory store for Redis clients.\n\n"
          "Usage: redoubt SUBCOMMAND [OPTIONS]\n"
          "       redoubt SUBCOMMAND --help\n"
          "       redoubt --version\n\n",
          out);
    for (const struct subcommand *const *row = subcommands; *row != NULL; row++)
        fprintf(out, "  %-9s%s\n", (*row)->name, (*row)->summary);
    fputs("\nThe exit status is 0 on success, 1 on failure and 2 on wrong usage.\n\n"
          "Example:\n  redoubt local --dir data\n",
          out);
}

static void print_help(const struct subcommand *subcommand) {
    printf("Usage: redoubt %s %s\n\n%s\n%s\n\n", subcommand->name, subcommand->usage, subcommand->summary,
           subcommand->details);
    options_print_help(subcommand->options, subcommand->option_count);
    printf("\nExample:\n  %s\n", subcommand->example);
}

static bool is_help(const char *word) {
    return strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0;
}

/* Says so if there is none. */
static const struct subcommand *find_subcommand(const char *name) {
    const char *meant = NULL;
    for (const struct subcommand *const *row = subcommands; *row != NULL; row++) {
        if (strcmp(name, (*row)->name) == 0) return *row;
        if (spelling_is_close(slice_of(name), (*row)->name)) meant = (*row)->name;
    }
    fprintf(stderr, "redoubt: there is no subcommand \"%s\". ", name);
    if (meant != NULL) fprintf(stderr, "Did you mean \"%s\"? ", meant);
    fputs("\"redoubt --help\" lists them.\n", stderr);
    return NULL;
}

static enum exit_status run_subcommand(const struct subcommand *subcommand, int count, char **words) {
    struct err err = {0};
    struct option_value *values = mem_zalloc(subcommand->option_count * sizeof *values);
    enum exit_status status = STATUS_USAGE;
    if (options_parse(subcommand->options, subcommand->option_count, words, (size_t)count, values, &err) == 0)
        status = subcommand->run(values, &err);
    free(values);

    fflush(stdout);
    if (status != STATUS_OK) fprintf(stderr, "redoubt %s: %s\n", subcommand->name, err.text);
    if (status == STATUS_USAGE)
        fprintf(stderr, "Usage: redoubt %s %s\n\"redoubt %s --help\" says more.\n", subcommand->name,
                subcommand->usage, subcommand->name);
    return status;
}

static enum exit_status dispatch(int count, char **words) {
    if (count < 1) {
        print_overview(stderr);
        return STATUS_USAGE;
    }
    if (strcmp(words[0], "--version") == 0) {
        puts("redoubt " REDOUBT_VERSION);
        return STATUS_OK;
    }
    bool help_first = is_help(words[0]) || strcmp(words[0], "help") == 0;
    if (help_first && count == 1) {
        print_overview(stdout);
        return STATUS_OK;
    }
    const struct subcommand *subcommand = find_subcommand(words[help_first ? 1 : 0]);
    if (subcommand == NULL) return STATUS_USAGE;
    for (int i = 0; i < count; i++) {
        if (help_first || is_help(words[i])) {
            print_help(subcommand);
            return STATUS_OK;
        }
    }
    return run_subcommand(subcommand, count - 1, words + 1);
}

enum exit_status cli_run(int count, char **words) {
    enum exit_status status = dispatch(count, words);
    if (status != STATUS_OK || (fflush(stdout) == 0 && !ferror(stdout))) return status;
    /* A reader that has seen enough, such as `head`, needs no complaint. */
    if (errno != EPIPE) fputs("redoubt: could not write all of the output\n", stderr);
    return STATUS_FAILED;
}
