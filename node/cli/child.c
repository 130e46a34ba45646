/* child.c: starts and reaps the processes of `redoubt local`. */
#include "node/cli/child.h"

#include "base/check.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define LAST_WORDS_BYTES 1024

void child_add_word(struct child *child, const char *format, ...) {
    va_list args;
    va_start(args, format);
    int len = vasprintf(VEC_PUSH(&child->words), format, args);
    va_end(args);
    ASSERT(len >= 0, "out of memory");
}

static _Noreturn void become_child(char **words, int log_fd, pid_t parent) {
    /* SIGKILL also ends a child that is paused. The parent may have died before we asked. */
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent) _exit(1);
    /* Out of the terminal's reach: Ctrl-C goes to the parent alone, which stops us once. */
    setpgid(0, 0);
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    dup2(log_fd, STDOUT_FILENO);
    dup2(log_fd, STDERR_FILENO);
    execv(words[0], words);
    perror(words[0]);
    _exit(1);
}

int child_start(struct child *child, struct err *err) {
    int log_fd = open(child->log_path.data, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    if (log_fd < 0) return err_set(err, ERR_IO, "cannot open %s: %s", child->log_path.data, strerror(errno));
    child->log_start = lseek(log_fd, 0, SEEK_END);

    *VEC_PUSH(&child->words) = NULL; /* Ends the list for execv(), and is no word. */
    child->words.count--;
    pid_t parent = getpid(), pid = fork();
    if (pid == 0) become_child(child->words.items, log_fd, parent);
    int result = pid > 0 ? 0 : err_set(err, ERR_IO, "cannot start a process: %s", strerror(errno));
    close(log_fd);
    if (pid > 0) child->pid = pid;
    return result;
}

bool child_reap(struct child *child, int *status) {
    if (child->pid == 0 || waitpid(child->pid, status, WNOHANG) != child->pid) return false;
    child->pid = 0;
    return true;
}

void child_signal(const struct child *child, int signal) {
    if (child->pid != 0) kill(child->pid, signal);
}

static void print_quoted(const char *word) {
    bool plain = true;
    for (const char *c = word; *c != '\0'; c++)
        if (!isalnum((unsigned char)*c) && strchr("/.,:=_-", *c) == NULL) plain = false;
    if (!plain) putchar('\'');
    for (const char *c = word; *c != '\0'; c++) {
        if (*c == '\'') fputs("'\\'", stdout);
        putchar(*c);
    }
    if (!plain) putchar('\'');
}

void child_print_command(const struct child *child) {
    for (size_t i = 0; i < child->words.count; i++) {
        print_quoted(child->words.items[i]);
        putchar(i + 1 < child->words.count ? ' ' : '\n');
    }
}

void child_print_last_words(const struct child *child) {
    FILE *log = fopen(child->log_path.data, "re");
    if (log == NULL) return;
    fseeko(log, 0, SEEK_END);
    off_t from = ftello(log) - LAST_WORDS_BYTES;
    bool mid_line = from > child->log_start;
    fseeko(log, mid_line ? from : child->log_start, SEEK_SET);
    char line[LAST_WORDS_BYTES + 1];
    for (; fgets(line, sizeof line, log) != NULL; mid_line = false)
        if (!mid_line) printf("    %s", line);
    fclose(log);
}

void child_free(struct child *child) {
    for (size_t i = 0; i < child->words.count; i++) free(child->words.items[i]);
    free(child->words.items);
    buf_free(&child->log_path);
}
