/* list.h: an intrusive, circular, doubly linked list. The same struct is the head and the link. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct list {
    struct list *prev, *next;
};

#define CONTAINER_OF(pointer, type, member) ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

/* Heads and links both start this way. */
static inline void list_init(struct list *list) {
    list->prev = list->next = list;
}

/* Of a link: whether it is in no list. */
static inline bool list_empty(const struct list *list) {
    return list->next == list;
}

static inline void list_push(struct list *head, struct list *link) {
    link->prev = head->prev;
    link->next = head;
    head->prev->next = link;
    head->prev = link;
}

/* Harmless for a link that is in no list. */
static inline void list_remove(struct list *link) {
    link->prev->next = link->next;
    link->next->prev = link->prev;
    list_init(link);
}

/* Unlinks and returns the first link, or NULL. */
static inline struct list *list_pop(struct list *head) {
    struct list *first = head->next;
    if (first == head) return NULL;
    head->next = first->next;
    first->next->prev = head;
    list_init(first);
    return first;
}

/* Moves every link of `from` to the end of `to`. */
static inline void list_move_all(struct list *to, struct list *from) {
    if (list_empty(from)) return;
    from->next->prev = to->prev;
    to->prev->next = from->next;
    from->prev->next = to;
    to->prev = from->prev;
    list_init(from);
}

/* The body may remove `link`, and no other. */
#define LIST_EACH(link, head)                                                                                \
    for (struct list *link = (head)->next, *link##_next = (link)->next; (link) != (head); /* NOLINT */       \
         (link) = link##_next, link##_next = (link)->next)
