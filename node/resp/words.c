#include "node/resp/words.h"

#include "node/resp/args.h"

static bool ends_word(char c) {
    return c == ' ' || c == '\t' || c == '\r';
}

static bool is_space(char c) {
    return ends_word(c) || c == '\v' || c == '\f';
}

static int hex_value(char c) {
    if (c >= '0' && c <= '9') return c - '0';
    c = ascii_lower(c);
    return c >= 'a' && c <= 'f' ? c - 'a' + 10 : -1;
}

/* Reads what follows a backslash between double quotes. */
static char read_escape(struct words *words) {
    char c = *words->at++;
    if (c == 'x' && words->end - words->at >= 2) {
        int high = hex_value(words->at[0]);
        int low = hex_value(words->at[1]);
        if (high < 0 || low < 0) return c;
        words->at += 2;
        return (char)(high * 16 + low);
    }
    static const char letters[] = "nrtba";
    static const char meanings[] = "\n\r\t\b\a";
    const char *letter = memchr(letters, c, sizeof letters - 1);
    if (letter != NULL) c = meanings[letter - letters];
    return c;
}

/* Copies up to the closing quote. False if there is none that ends the word. */
static bool read_quoted(struct words *words, char quote, char **to) {
    while (words->at < words->end) {
        char c = *words->at++;
        if (c == quote) return words->at == words->end || is_space(*words->at);
        if (c == '\\' && words->at < words->end) {
            if (quote == '"') {
                c = read_escape(words);
            } else if (*words->at == '\'') {
                c = *words->at++;
            }
        }
        *(*to)++ = c;
    }
    return false;
}

enum word_result words_next(struct words *words, struct slice *word) {
    while (words->at < words->end && is_space(*words->at)) words->at++;
    if (words->at == words->end) return WORD_END;
    char *start = words->at;
    char *to = start;
    while (words->at < words->end && !ends_word(*words->at)) {
        char c = *words->at++;
        if (c == '"' || c == '\'') {
            if (!read_quoted(words, c, &to)) return WORD_UNBALANCED;
            break;
        }
        *to++ = c;
    }
    *word = (struct slice){start, (size_t)(to - start)};
    return WORD_FOUND;
}
