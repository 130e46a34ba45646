/* A pattern is a row of items with no alternatives. So the state of a search is where each item starts, and
 * going back is giving the nearest item that has a choice another length. */
#include "node/scripts/lua/matcher.h"

#include <ctype.h>

#define WORK_PER_STEP 64
#define NO_MATCH SIZE_MAX

enum item_kind {
    ITEM_ONE, /* These four repeat a class of characters. */
    ITEM_LONGEST,
    ITEM_SHORTEST,
    ITEM_OPTIONAL,
    ITEM_MARK, /* Either end of a capture. */
    ITEM_AT_END,
    ITEM_BALANCED,
    ITEM_FRONTIER,
    ITEM_REPEAT, /* Of an earlier capture. */
    ITEM_MALFORMED,
};

struct item {
    enum item_kind kind;
    int capture;
    struct slice text; /* The class, the two brackets, or the error. */
    size_t at;
};

struct capture {
    size_t opening, closing; /* Items. The same for a position; `closing` is NO_MATCH while open. */
};

struct matcher {
    bool anchored;
    unsigned work;
    int capture_count;
    struct capture captures[LUA_MAXCAPTURES];
    size_t count;
    struct item items[]; /* After the last comes one more, whose `at` is the end of the match. */
};

static void add(struct matcher *matcher, enum item_kind kind, struct slice text) {
    matcher->items[matcher->count++] = (struct item){.kind = kind, .text = text};
}

/* Each of these parsers returns what follows, which is nothing after an error. */
static const char *malformed(struct matcher *matcher, const char *why) {
    add(matcher, ITEM_MALFORMED, slice_of(why));
    return "";
}

/* 0 if it is cut off. */
static size_t class_length(const char *text) {
    if (text[0] == '%') return text[1] != '\0' ? 2 : 0;
    if (text[0] != '[') return 1;
    size_t first = text[1] == '^' ? 2 : 1, at = first;
    while (text[at] != ']' || at == first) {
        if (text[at] == '\0') return 0;
        at += text[at] == '%' && text[at + 1] != '\0' ? 2 : 1;
    }
    return at + 1;
}

static const char *parse_class(struct matcher *matcher, const char *text, bool frontier) {
    struct slice class = {text, class_length(text)};
    if (class.len == 0) {
        return malformed(matcher, text[0] == '%' ? "malformed pattern (ends with '%')"
                                                 : "malformed pattern (missing ']')");
    }
    const char *rest = text + class.len;
    if (frontier || *rest == '\0' || strchr("*+-?", *rest) == NULL) {
        add(matcher, frontier ? ITEM_FRONTIER : ITEM_ONE, class);
        return rest;
    }
    if (*rest == '+') add(matcher, ITEM_ONE, class);
    add(matcher, *rest == '-' ? ITEM_SHORTEST : *rest == '?' ? ITEM_OPTIONAL : ITEM_LONGEST, class);
    return rest + 1;
}

static const char *parse_parenthesis(struct matcher *matcher, const char *text) {
    if (text[0] == '(') {
        if (matcher->capture_count == LUA_MAXCAPTURES) return malformed(matcher, "too many captures");
        bool position = text[1] == ')';
        matcher->captures[matcher->capture_count++] =
            (struct capture){matcher->count, position ? matcher->count : NO_MATCH};
        text += position;
    } else {
        int open = matcher->capture_count - 1;
        while (open >= 0 && matcher->captures[open].closing != NO_MATCH) open--;
        if (open < 0) return malformed(matcher, "invalid pattern capture");
        matcher->captures[open].closing = matcher->count;
    }
    add(matcher, ITEM_MARK, SLICE(""));
    return text + 1;
}

static const char *parse_item(struct matcher *matcher, const char *text) {
    if (text[0] == '(' || text[0] == ')') return parse_parenthesis(matcher, text);
    if (text[0] == '$' && text[1] == '\0') {
        add(matcher, ITEM_AT_END, SLICE(""));
        return "";
    }
    if (text[0] == '%' && text[1] == 'b') {
        if (text[2] == '\0' || text[3] == '\0') return malformed(matcher, "unbalanced pattern");
        add(matcher, ITEM_BALANCED, (struct slice){text + 2, 2});
        return text + 4;
    }
    if (text[0] == '%' && text[1] == 'f') {
        if (text[2] != '[') return malformed(matcher, "missing '[' after '%f' in pattern");
        return parse_class(matcher, text + 2, true);
    }
    if (text[0] == '%' && isdigit((unsigned char)text[1])) {
        int capture = text[1] - '1';
        if (capture < 0 || capture >= matcher->capture_count ||
            matcher->captures[capture].closing == NO_MATCH) {
            return malformed(matcher, "invalid capture index");
        }
        add(matcher, ITEM_REPEAT, SLICE(""));
        matcher->items[matcher->count - 1].capture = capture;
        return text + 2;
    }
    return parse_class(matcher, text, false);
}

struct matcher *matcher_push(lua_State *lua, const char *pattern, bool may_anchor) {
    struct matcher *matcher =
        lua_newuserdata(lua, sizeof *matcher + (strlen(pattern) + 1) * sizeof(struct item));
    matcher->anchored = may_anchor && pattern[0] == '^';
    matcher->count = matcher->work = 0;
    matcher->capture_count = 0;
    for (pattern += matcher->anchored; *pattern != '\0';) pattern = parse_item(matcher, pattern);
    return matcher;
}

bool matcher_anchored(const struct matcher *matcher) {
    return matcher->anchored;
}

static void work(lua_State *lua, struct matcher *matcher, size_t bytes) {
    matcher->work += (unsigned)bytes;
    if (matcher->work < WORK_PER_STEP) return;
    matcher->work = 0;
    vm_step(lua);
}

/* Whether "%" and `letter` stand for this character. */
static bool escape_has(unsigned char letter, unsigned char c) {
    static const char letters[] = "acdlpsuwx";
    static int (*const tests[])(int) = {isalpha, iscntrl, isdigit, islower, ispunct,
                                        isspace, isupper, isalnum, isxdigit};
    int lower = tolower(letter);
    const char *known = memchr(letters, lower, sizeof letters - 1);
    if (known == NULL && lower != 'z') return letter == c;
    bool has = known != NULL ? tests[known - letters](c) != 0 : c == '\0';
    return has == (letter == lower);
}

static bool class_has(struct slice class, char character) {
    const unsigned char *text = (const unsigned char *)class.data;
    unsigned char c = (unsigned char)character;
    if (class.len == 1) return text[0] == '.' || text[0] == c;
    if (text[0] == '%') return escape_has(text[1], c);
    bool negated = text[1] == '^', found = false;
    for (size_t at = 1 + (size_t)negated, end = class.len - 1; at < end && !found; at++) {
        if (text[at] == '%') {
            found = escape_has(text[++at], c);
        } else if (text[at + 1] == '-' && at + 2 < end) {
            found = text[at] <= c && c <= text[at + 2];
            at += 2;
        } else {
            found = text[at] == c;
        }
    }
    return found != negated;
}

static bool takes(lua_State *lua, struct matcher *matcher, const struct item *item, struct slice subject,
                  size_t at) {
    work(lua, matcher, item->text.len);
    return at < subject.len && class_has(item->text, subject.data[at]);
}

static size_t balanced_end(lua_State *lua, struct matcher *matcher, const struct item *item,
                           struct slice subject) {
    if (item->at == subject.len || subject.data[item->at] != item->text.data[0]) return NO_MATCH;
    size_t depth = 1;
    for (size_t at = item->at + 1; at < subject.len; at++) {
        work(lua, matcher, 1);
        if (subject.data[at] != item->text.data[1]) {
            depth += subject.data[at] == item->text.data[0];
        } else if (--depth == 0) {
            return at + 1;
        }
    }
    return NO_MATCH;
}

static size_t repeat_end(lua_State *lua, struct matcher *matcher, const struct item *item,
                         struct slice subject) {
    struct capture capture = matcher->captures[item->capture];
    size_t start = matcher->items[capture.opening].at, bytes = matcher->items[capture.closing].at - start;
    if (capture.opening == capture.closing || bytes > subject.len - item->at) return NO_MATCH;
    work(lua, matcher, bytes);
    return memcmp(subject.data + start, subject.data + item->at, bytes) == 0 ? item->at + bytes : NO_MATCH;
}

/* Where the item ends, at its first try. */
static size_t first_end(lua_State *lua, struct matcher *matcher, const struct item *item,
                        struct slice subject) {
    size_t at = item->at;
    work(lua, matcher, 1 + item->text.len);
    switch (item->kind) {
    case ITEM_ONE:
        return takes(lua, matcher, item, subject, at) ? at + 1 : NO_MATCH;
    case ITEM_OPTIONAL:
        return at + takes(lua, matcher, item, subject, at);
    case ITEM_LONGEST:
        while (takes(lua, matcher, item, subject, at)) at++;
        return at;
    case ITEM_AT_END:
        return at == subject.len ? at : NO_MATCH;
    case ITEM_BALANCED:
        return balanced_end(lua, matcher, item, subject);
    case ITEM_FRONTIER: /* Lua's strings end with a NUL, outside their length. */
        if (class_has(item->text, (char)(at > 0 ? subject.data[at - 1] : '\0'))) return NO_MATCH;
        return class_has(item->text, subject.data[at]) ? at : NO_MATCH;
    case ITEM_REPEAT:
        return repeat_end(lua, matcher, item, subject);
    case ITEM_MALFORMED:
        return (size_t)luaL_error(lua, "%s", item->text.data);
    default:
        return at;
    }
}

/* Where else it could end, when what follows has failed. */
static size_t next_end(lua_State *lua, struct matcher *matcher, const struct item *item,
                       struct slice subject) {
    size_t end = item[1].at;
    if (item->kind == ITEM_SHORTEST) return takes(lua, matcher, item, subject, end) ? end + 1 : NO_MATCH;
    return (item->kind == ITEM_LONGEST || item->kind == ITEM_OPTIONAL) && end > item->at ? end - 1 : NO_MATCH;
}

static bool match_at(lua_State *lua, struct matcher *matcher, struct slice subject, size_t start) {
    matcher->items[0].at = start;
    for (size_t i = 0; i < matcher->count; i++) {
        size_t end = first_end(lua, matcher, &matcher->items[i], subject);
        while (end == NO_MATCH) {
            if (i == 0) return false;
            end = next_end(lua, matcher, &matcher->items[--i], subject);
        }
        matcher->items[i + 1].at = end;
    }
    return true;
}

bool matcher_search(lua_State *lua, struct matcher *matcher, struct slice subject, size_t from, size_t *start,
                    size_t *end) {
    work(lua, matcher, 1);
    for (*start = from; *start <= subject.len; ++*start) {
        if (match_at(lua, matcher, subject, *start)) {
            *end = matcher->items[matcher->count].at;
            return true;
        }
        if (matcher->anchored) break;
    }
    return false;
}

int matcher_capture_count(const struct matcher *matcher) {
    return matcher->capture_count;
}

void matcher_push_capture(lua_State *lua, const struct matcher *matcher, struct slice subject, int capture) {
    if (capture > 0 && capture >= matcher->capture_count) luaL_error(lua, "invalid capture index");
    bool whole = matcher->capture_count == 0;
    struct capture marks = whole ? (struct capture){0, matcher->count} : matcher->captures[capture];
    if (marks.closing == NO_MATCH) luaL_error(lua, "unfinished capture");
    size_t start = matcher->items[marks.opening].at;
    if (!whole && marks.opening == marks.closing) {
        lua_pushinteger(lua, (lua_Integer)start + 1);
    } else {
        lua_pushlstring(lua, subject.data + start, matcher->items[marks.closing].at - start);
    }
}
