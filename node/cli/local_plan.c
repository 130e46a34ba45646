/* local_plan.c: lays out a cluster on this machine, or finds it again. */
#include "node/cli/local_plan.h"

#include "node/cli/address.h"
#include "node/cli/secret.h"
#include "recovery/disk/identity_file.h"

#include <errno.h>
#include <limits.h>
#include <netinet/in.h>
#include <stdio.h>
#include <unistd.h>

#define CLUSTER_FILE "cluster"
#define CLUSTER_FILE_NEW "cluster.new"
#define CLUSTER_FILE_BYTES (64 * KIB)
#define PEER_PORT_DISTANCE 10000
#define PEER_PORT_TRIES 1000

/* 0 if we could listen there, and otherwise the reason, as an errno. */
static int probe_port(uint32_t port) {
    struct sockaddr_in address = {
        .sin_family = AF_INET, .sin_port = htons((uint16_t)port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0) return errno;
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    int reason = bind(fd, (const struct sockaddr *)&address, sizeof address) == 0 ? 0 : errno;
    close(fd);
    return reason;
}

static int check_port_range(const char *option, uint32_t first, size_t count, struct err *err) {
    for (uint32_t port = first; port < first + count; port++) {
        int reason = port > ADDRESS_MAX_PORT ? ERANGE : probe_port(port);
        if (reason != 0)
            return err_set(err, ERR_IO,
                           "the nodes need ports %u to %zu, but %u cannot be had: %s. Choose others with %s",
                           first, first + count - 1, port, strerror(reason), option);
    }
    return 0;
}

static bool is_http_port(const struct local_request *request, size_t count, uint32_t port) {
    return request->first_http_port != 0 && port >= request->first_http_port &&
           port < request->first_http_port + count;
}

static int check_ports(const struct local_request *request, size_t count, struct err *err) {
    if (check_port_range("--port", request->first_port, count, err) != 0) return -1;
    if (request->first_http_port == 0) return 0;
    for (uint32_t port = request->first_port; port < request->first_port + count; port++) {
        if (is_http_port(request, count, port))
            return err_set(err, ERR_INVALID,
                           "port %u cannot serve both clients and HTTP. Choose another --http-port", port);
    }
    return check_port_range("--http-port", request->first_http_port, count, err);
}

static int choose_peer_ports(const struct local_request *request, struct buf *list, struct err *err) {
    uint32_t first = request->first_port + PEER_PORT_DISTANCE;
    if (first + PEER_PORT_TRIES > ADDRESS_MAX_PORT) first = request->first_port - PEER_PORT_DISTANCE;
    uint32_t found = 0;
    for (uint32_t port = first; port < first + PEER_PORT_TRIES; port++) {
        if (is_http_port(request, request->node_count, port) || probe_port(port) != 0) continue;
        buf_printf(list, "%sn%u=" ADDRESS_LOOPBACK ":%u", found > 0 ? "," : "", found + 1, port);
        if (++found == request->node_count) return 0;
    }
    return err_set(err, ERR_IO, "found no free ports for peers from %u on. Try another --port", first);
}

static bool holds(const char *dir, const char *name) {
    char path[PATH_MAX];
    return snprintf(path, sizeof path, "%s/%s", dir, name) < PATH_MAX && access(path, F_OK) == 0;
}

bool local_plan_is_in(const char *dir) {
    return holds(dir, CLUSTER_FILE) && holds(dir, "n1.log") && !holds(dir, IDENTITY_FILE.text);
}

static int read_list(struct io *io, struct buf *list, struct err *err) {
    struct io_file *file = NULL;
    if (io->file_open(io, CLUSTER_FILE, false, &file, err) != 0) return -1;
    int result = io->file_read(io, file, 0, CLUSTER_FILE_BYTES, list, err);
    io->file_close(io, file);
    buf_add(list, "", 1);
    list->len = strcspn(list->data, "\r\n");
    list->data[list->len] = '\0';
    return result;
}

static int write_list(struct io *io, struct slice list, struct err *err) {
    struct io_file *file = NULL;
    if (io->file_open(io, CLUSTER_FILE_NEW, true, &file, err) != 0) return -1;
    bool written = io->file_truncate(io, file, 0, err) == 0 && io->file_write(io, file, 0, list, err) == 0 &&
                   io->file_write(io, file, list.len, SLICE("\n"), err) == 0 &&
                   io->file_sync(io, file, err) == 0;
    io->file_close(io, file);
    if (!written || io->file_rename(io, CLUSTER_FILE_NEW, CLUSTER_FILE, err) != 0) return -1;
    return io->dir_sync(io, err);
}

/* `list` is followed by a NUL. */
static int find_or_choose_list(struct io *io, const struct local_request *request, struct buf *list,
                               struct err *err) {
    if (read_list(io, list, err) == 0) return 0;
    if (err->code != ERR_NOT_FOUND) return -1;
    if (holds(request->dir, IDENTITY_FILE.text))
        return err_set(err, ERR_INVALID,
                       "%s holds one node's data. Start that with \"redoubt serve\", or choose another --dir",
                       request->dir);
    /* A first run that cannot start must not fix the cluster's size and ports. */
    if (check_ports(request, request->node_count, err) != 0) return -1;
    if (choose_peer_ports(request, list, err) != 0) return -1;
    return write_list(io, buf_slice(list), err);
}

static int name_nodes(const struct local_request *request, const char *list, struct local_plan *plan,
                      struct err *err) {
    struct node_options listed;
    if (address_read_founders(list, &listed, err) != 0)
        return err_wrap(err, "%s/" CLUSTER_FILE, request->dir);
    if (request->node_count_given && request->node_count != listed.founder_count)
        return err_set(err, ERR_INVALID,
                       "%s holds a cluster of %zu. Leave out --nodes, or choose another --dir", request->dir,
                       listed.founder_count);
    plan->count = listed.founder_count;
    for (uint32_t i = 0; i < plan->count; i++) {
        memcpy(plan->nodes[i].name, listed.founders[i].name, sizeof plan->nodes[i].name);
        plan->nodes[i].port = request->first_port + i;
        if (request->first_http_port != 0) plan->nodes[i].http_port = request->first_http_port + i;
    }
    return check_ports(request, plan->count, err);
}

/* The paths are absolute, so that the commands work when pasted into another terminal. */
static int write_commands(const char *relative_dir, const char *list, struct local_plan *plan,
                          struct err *err) {
    char program[PATH_MAX], dir[PATH_MAX], secret[PATH_MAX + sizeof "/secret"];
    if (realpath("/proc/self/exe", program) == NULL || realpath(relative_dir, dir) == NULL)
        return err_set(err, ERR_IO, "cannot find the path of this program, or of %s: %s", relative_dir,
                       strerror(errno));
    snprintf(secret, sizeof secret, "%s/secret", dir);
    if (access(secret, F_OK) != 0 && secret_create(secret, err) != 0) return -1;

    for (struct local_node *node = plan->nodes; node < plan->nodes + plan->count; node++) {
        struct child *child = &node->child;
        buf_printf(&child->log_path, "%s/%s.log", dir, node->name);
        child_add_word(child, "%s", program);
        child_add_word(child, "serve");
        child_add_word(child, "--name=%s", node->name);
        child_add_word(child, "--dir=%s/%s", dir, node->name);
        child_add_word(child, "--bind=" ADDRESS_LOOPBACK);
        child_add_word(child, "--port=%u", node->port);
        if (node->http_port != 0) child_add_word(child, "--http-port=%u", node->http_port);
        child_add_word(child, "--cluster=%s", list);
        child_add_word(child, "--secret-file=%s", secret);
    }
    return 0;
}

/* Links are kept as they are: a renewal may point one at a new certificate. */
static int add_file(const char *option, const char *path, struct local_plan *plan, struct err *err) {
    char dir[PATH_MAX] = "", real[PATH_MAX];
    if (path == NULL) return 0;
    if (realpath(path, real) == NULL || (path[0] != '/' && getcwd(dir, sizeof dir) == NULL))
        return err_set(err, ERR_IO, "the nodes cannot share \"%s\": %s. Give %s a plain file", path,
                       strerror(errno), option);
    /* These name a descriptor of ours, which means nothing to a node. */
    if (strncmp(path, "/dev/", strlen("/dev/")) == 0 || strncmp(path, "/proc/", strlen("/proc/")) == 0)
        path = real;
    for (size_t i = 0; i < plan->count; i++)
        child_add_word(&plan->nodes[i].child, "%s=%s%s%s", option, dir, dir[0] != '\0' ? "/" : "", path);
    return 0;
}

int local_plan_make(struct io *io, const struct local_request *request, struct local_plan *plan,
                    struct err *err) {
    struct buf list = {0};
    *plan = (struct local_plan){0};
    bool made = find_or_choose_list(io, request, &list, err) == 0 &&
                name_nodes(request, list.data, plan, err) == 0 &&
                write_commands(request->dir, list.data, plan, err) == 0 &&
                add_file("--password-file", request->password_file, plan, err) == 0 &&
                add_file("--tls-cert", request->tls_cert, plan, err) == 0 &&
                add_file("--tls-key", request->tls_key, plan, err) == 0;
    for (size_t i = 0; made && request->max_memory != NULL && i < plan->count; i++)
        child_add_word(&plan->nodes[i].child, "--max-memory=%s", request->max_memory);
    buf_free(&list);
    return made ? 0 : -1;
}

void local_plan_free(struct local_plan *plan) {
    for (size_t i = 0; i < plan->count; i++) child_free(&plan->nodes[i].child);
}
