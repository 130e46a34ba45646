/* options.c: the command line, then the environment, then the fallbacks. */
#include "node/cli/options.h"

#include "base/check.h"
#include "base/mem.h"
#include "node/cli/spelling.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#define FORM_BYTES 64

struct parser {
    const struct option_row *rows;
    struct option_value *values;
    size_t row_count;
    char **words;
    size_t words_left;
};

bool options_read_number(struct slice text, uint32_t min, uint32_t max, uint32_t *number) {
    uint64_t sum = 0;
    for (size_t i = 0; i < text.len; i++) {
        if (text.data[i] < '0' || text.data[i] > '9') return false;
        sum = sum * 10 + (uint64_t)(text.data[i] - '0');
        if (sum > max) return false;
    }
    *number = (uint32_t)sum;
    return text.len > 0 && sum >= min;
}

static bool read_size(const struct option_row *row, struct option_value *value) {
    static const struct {
        const char *name;
        uint64_t bytes;
    } units[] = {{"", 1},           {"b", 1},           {"k", 1000},         {"kb", KIB},
                 {"kib", KIB},      {"m", 1000000},     {"mb", MIB},         {"mib", MIB},
                 {"g", 1000000000}, {"gb", 1024 * MIB}, {"gib", 1024 * MIB}, {"t", 1000000000000},
                 {"tb", MIB * MIB}, {"tib", MIB * MIB}};
    size_t digits = strspn(value->text, "0123456789");
    uint64_t count = strtoull(value->text, NULL, 10);
    for (size_t i = 0; digits > 0 && i < COUNT_OF(units); i++) {
        if (strcasecmp(value->text + digits, units[i].name) != 0 || count > row->max * MIB / units[i].bytes)
            continue;
        value->bytes = count * units[i].bytes;
        return count == 0 || value->bytes >= row->min * MIB;
    }
    return false;
}

static const char *take_word(struct parser *parser) {
    parser->words_left--;
    return *parser->words++;
}

static int take_operand(struct parser *parser, const char *word, struct err *err) {
    for (size_t i = 0; i < parser->row_count; i++) {
        if (parser->rows[i].kind != OPTION_OPERAND || parser->values[i].text != NULL) continue;
        parser->values[i].text = word;
        snprintf(parser->values[i].source, sizeof parser->values[i].source, "%s",
                 parser->rows[i].placeholder);
        return 0;
    }
    /* In a URL, a password comes before the last '@'. */
    const char *at = strrchr(word, '@');
    return err_set(err, ERR_INVALID, "\"%s%s\" belongs to no option", at != NULL ? "..." : "",
                   at != NULL ? at : word);
}

/* `typed` is an option with its dashes, and without any "=VALUE". */
static int find_row(const struct parser *parser, struct slice typed, size_t *index, struct err *err) {
    size_t dashes = strspn(typed.data, "-");
    struct slice name = slice_skip(typed, dashes);
    const char *meant = NULL;
    for (size_t i = 0; i < parser->row_count; i++) {
        const struct option_row *row = &parser->rows[i];
        if (row->kind == OPTION_OPERAND) continue;
        *index = i;
        if (dashes == 2 && slice_equal(name, slice_of(row->name))) return 0;
        if (meant == NULL && spelling_is_close(name, row->name)) meant = row->name;
    }
    if (meant == NULL)
        return err_set(err, ERR_INVALID, "there is no option %.*s", (int)typed.len, typed.data);
    return err_set(err, ERR_INVALID, "there is no option %.*s. Did you mean --%s?", (int)typed.len,
                   typed.data, meant);
}

static int take_option(struct parser *parser, const char *word, struct err *err) {
    size_t name_len = strcspn(word, "="), index = 0;
    if (find_row(parser, (struct slice){word, name_len}, &index, err) != 0) return -1;
    const struct option_row *row = &parser->rows[index];
    struct option_value *value = &parser->values[index];
    if (value->text != NULL) return err_set(err, ERR_INVALID, "--%s is given twice; keep one", row->name);
    snprintf(value->source, sizeof value->source, "--%s", row->name);

    if (word[name_len] == '=')
        value->text = word + name_len + 1;
    else if (row->kind == OPTION_FLAG)
        value->text = "yes";
    else if (parser->words_left > 0 && strncmp(parser->words[0], "--", 2) != 0)
        value->text = take_word(parser);
    else
        value->text = "";
    return 0;
}

static void read_environment(const struct option_row *row, struct option_value *value) {
    snprintf(value->source, sizeof value->source, "REDOUBT_%s", row->name);
    for (char *c = value->source; *c != '\0'; c++) *c = (char)(*c == '-' ? '_' : toupper(*c));
    const char *text = getenv(value->source);
    if (text != NULL && text[0] != '\0') value->text = text;
}

static int read_flag(struct option_value *value, struct err *err) {
    static const char *const words[][2] = {{"no", "yes"}, {"0", "1"}, {"false", "true"}, {"off", "on"}};
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        value->given = strcasecmp(value->text, words[i][1]) == 0;
        if (value->given || strcasecmp(value->text, words[i][0]) == 0) return 0;
    }
    return err_set(err, ERR_INVALID, "%s must be yes or no, not \"%s\"", value->source, value->text);
}

/* systemd's and Docker's files of variables leave a comment in the value before it. But a path may look like
 * that. */
static bool ends_in_comment(const char *text) {
    return strstr(text, " #") != NULL || strstr(text, "\t#") != NULL;
}

static int complete_value(const struct option_row *row, struct option_value *value, struct err *err) {
    bool operand = row->kind == OPTION_OPERAND;
    if (value->text == NULL && !operand) {
        read_environment(row, value);
        if (value->text != NULL && ends_in_comment(value->text))
            fprintf(stderr, "redoubt: warning: the \"#\" in %s, and what follows it, is part of the value\n",
                    value->source);
    }
    value->given = value->text != NULL;
    if (!value->given) value->text = row->fallback;

    if (value->text == NULL && !row->required) return 0;
    if (value->text == NULL)
        return err_set(err, ERR_INVALID, "%s%s is missing: %s", operand ? "" : "--",
                       operand ? row->placeholder : row->name, row->help);
    if (row->kind == OPTION_FLAG) return read_flag(value, err);
    if (value->text[0] == '\0')
        return err_set(err, ERR_INVALID, "%s needs a value: %s", value->source, row->help);
    if (row->kind == OPTION_NUMBER &&
        !options_read_number(slice_of(value->text), row->min, row->max, &value->number))
        return err_set(err, ERR_INVALID, "%s must be a whole number from %u to %u, not \"%s\"", value->source,
                       row->min, row->max, value->text);
    if (row->kind == OPTION_SIZE && !read_size(row, value))
        return err_set(err, ERR_INVALID, "%s must be a size like 512mb or 2gb, from %umb to %ugb, not \"%s\"",
                       value->source, row->min, row->max / 1024, value->text);
    return 0;
}

int options_parse(const struct option_row *rows, size_t row_count, char **words, size_t word_count,
                  struct option_value *values, struct err *err) {
    struct parser parser = {rows, values, row_count, words, word_count};
    while (parser.words_left > 0) {
        const char *word = take_word(&parser);
        if ((word[0] == '-' ? take_option : take_operand)(&parser, word, err) != 0) return -1;
    }
    for (size_t i = 0; i < row_count; i++)
        if (complete_value(&rows[i], &values[i], err) != 0) return -1;
    return 0;
}

/* Returns the length. */
static int write_form(const struct option_row *row, char form[FORM_BYTES]) {
    if (row->kind == OPTION_OPERAND) return snprintf(form, FORM_BYTES, "%s", row->placeholder);
    if (row->kind == OPTION_FLAG) return snprintf(form, FORM_BYTES, "--%s", row->name);
    return snprintf(form, FORM_BYTES, "--%s %s", row->name, row->placeholder);
}

void options_print_help(const struct option_row *rows, size_t row_count) {
    char form[FORM_BYTES];
    int width = 0;
    for (const struct option_row *row = rows; row < rows + row_count; row++) {
        int len = write_form(row, form);
        if (len > width) width = len;
    }
    const struct option_row *sample = NULL;
    for (const struct option_row *row = rows; row < rows + row_count; row++) {
        if (sample == NULL && row->kind != OPTION_OPERAND) sample = row;
        write_form(row, form);
        printf("  %-*s  %s", width, form, row->help);
        if (row->fallback != NULL) printf(" (default %s)", row->fallback);
        putchar('\n');
    }
    if (sample == NULL) return;
    struct option_value variable = {0};
    read_environment(sample, &variable);
    printf("\nEach option is also read from the environment, as --%s is from %s.\n", sample->name,
           variable.source);
}
