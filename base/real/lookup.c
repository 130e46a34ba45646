/* lookup.c: see lookup.h. */
#include "base/real/lookup.h"

#include "base/check.h"

struct lookup {
    uv_getaddrinfo_t request;
    struct address address;
    struct list link, seekers;
};

static const struct addrinfo by_name = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
static const struct addrinfo by_number = {.ai_socktype = SOCK_STREAM,
                                          .ai_flags = AI_NUMERICSERV | AI_NUMERICHOST};

/* Frees `all`. IPv4 goes first, so that "localhost" meets a server on 127.0.0.1. */
static void take_best(struct addrinfo *all, struct sockaddr_storage *found) {
    ASSERT(all != NULL, "a lookup that succeeds finds an address");
    const struct addrinfo *best = all;
    while (best != NULL && best->ai_family != AF_INET) best = best->ai_next;
    if (best == NULL) best = all;
    memcpy(found, best->ai_addr, best->ai_addrlen);
    uv_freeaddrinfo(all);
}

static int look_up(struct real *real, const struct address *address, const struct addrinfo *hints,
                   struct sockaddr_storage *found) {
    uv_getaddrinfo_t request;
    int status = uv_getaddrinfo(&real->loop, &request, NULL, address->host, address->port, hints);
    if (status == 0) take_best(request.addrinfo, found);
    return status;
}

int lookup_now(struct real *real, const struct address *address, struct sockaddr_storage *found) {
    return look_up(real, address, &by_name, found);
}

static void on_resolved(uv_getaddrinfo_t *request, int status, struct addrinfo *all) {
    struct lookup *lookup = CONTAINER_OF(request, struct lookup, request);
    struct sockaddr_storage found;
    if (status == 0) take_best(all, &found);
    list_remove(&lookup->link);
    for (struct list *link; (link = list_pop(&lookup->seekers)) != NULL;) {
        struct seeker *seeker = CONTAINER_OF(link, struct seeker, link);
        seeker->done(seeker, status, (struct sockaddr *)&found);
    }
    free(lookup);
}

void lookup_start(struct real *real, const struct address *address, struct seeker *seeker) {
    struct sockaddr_storage found;
    if (look_up(real, address, &by_number, &found) == 0) {
        seeker->done(seeker, 0, (struct sockaddr *)&found);
        return;
    }
    LIST_EACH(link, &real->lookups) {
        struct lookup *lookup = CONTAINER_OF(link, struct lookup, link);
        if (strcmp(lookup->address.host, address->host) == 0 &&
            strcmp(lookup->address.port, address->port) == 0) {
            list_push(&lookup->seekers, &seeker->link);
            return;
        }
    }
    struct lookup *lookup = NEW(struct lookup);
    lookup->address = *address;
    list_init(&lookup->seekers);
    list_push(&lookup->seekers, &seeker->link);
    list_push(&real->lookups, &lookup->link);
    int status =
        uv_getaddrinfo(&real->loop, &lookup->request, on_resolved, address->host, address->port, &by_name);
    if (status != 0) on_resolved(&lookup->request, status, NULL);
}

void lookups_cancel(struct real *real) {
    LIST_EACH(link, &real->lookups) uv_cancel((uv_req_t *)&CONTAINER_OF(link, struct lookup, link)->request);
}
