/* main.c: redoubt-sim. Each seed runs in a process of its own, so that an assertion ends only that seed. */
#include "base/check.h"
#include "tests/sim/scenario.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define EXIT_USAGE 2
#define EXIT_CHECK_FAILED                                                                                    \
    3 /* Of a seed's process, which has then printed why. The sanitizers exit with 1.                        \
       */
#define CPU_SECONDS 120
#define SHOWN_LINES 150

static const char usage[] = "Usage: redoubt-sim --seed N [--seeds COUNT] [--trace]\n"
                            "\n"
                            "Runs clusters of real nodes on simulated machines, with clients and faults "
                            "drawn from the seed, and checks\n"
                            "them. It prints a line for each seed, which ends with a digest of the run, and "
                            "exits 1 if a check fails.\n"
                            "Failures, and the marked paths that no seed reached, go to standard error.\n"
                            "\n"
                            "  --seed N       The first seed.\n"
                            "  --seeds COUNT  How many seeds to run (1).\n"
                            "  --trace        Print every fault, log line, mark and reply as it happens.\n"
                            "\n"
                            "Example: redoubt-sim --seed 1 --seeds 100\n";

struct options {
    uint64_t first_seed, seed_count;
    bool has_seed, trace;
};

/* The one in this process, for the signal handler. */
static const struct scenario *running;

static bool parse_number(const char *text, uint64_t *number) {
    if (text == NULL || *text < '0' || *text > '9') return false;
    char *end;
    errno = 0;
    *number = strtoull(text, &end, 10);
    return errno == 0 && *end == 0;
}

static const char *parse_options(char **argv, struct options *options) {
    *options = (struct options){.seed_count = 1};
    for (char **arg = argv + 1; *arg != NULL; arg++) {
        if (strcmp(*arg, "--trace") == 0) {
            options->trace = true;
        } else if (strcmp(*arg, "--seed") == 0) {
            options->has_seed = true;
            if (!parse_number(*++arg, &options->first_seed)) return "--seed takes a whole number";
        } else if (strcmp(*arg, "--seeds") == 0) {
            if (!parse_number(*++arg, &options->seed_count) || options->seed_count == 0) {
                return "--seeds takes a whole number above 0";
            }
        } else {
            return "there is no such option";
        }
    }
    return options->has_seed ? NULL : "--seed is missing";
}

/* The end of the trace, without the clients' lines. */
static void print_trace(const struct world *world) {
    const char *shown[SHOWN_LINES];
    size_t count = 0;
    for (const char *line = world_trace(world); *line != 0; line = strchr(line, '\n') + 1) {
        const char *text = strchr(strchr(line, '.'), ' ') + 1;
        if (strncmp(text, "client ", strlen("client ")) != 0) shown[count++ % SHOWN_LINES] = line;
    }
    if (count > SHOWN_LINES) fprintf(stderr, "  ... %zu earlier lines\n", count - SHOWN_LINES);
    for (size_t i = count - min_u64(count, SHOWN_LINES); i < count; i++) {
        const char *line = shown[i % SHOWN_LINES];
        fwrite(line, 1, (size_t)(strchr(line, '\n') + 1 - line), stderr);
    }
}

static void print_result(const struct scenario *scenario, const char *failure) {
    const struct cluster *cluster = scenario->cluster;
    struct workload_totals totals = workload_totals(scenario->workload);
    if (failure != NULL) {
        print_trace(cluster->world);
        fprintf(stderr,
                "seed %" PRIu64 " FAILED: %s\nReplay it with: redoubt-sim --seed %" PRIu64 " --trace\n",
                cluster->options.seed, failure, cluster->options.seed);
    }
    printf("seed %" PRIu64 " %s nodes=%zu seconds=%.1f faults=%" PRIu64 " done=%" PRIu64 " refused=%" PRIu64
           " unknown=%" PRIu64 " %016" PRIx64 "\n",
           cluster->options.seed, failure == NULL ? "ok" : "FAILED", cluster->options.node_count,
           (double)world_now_us(cluster->world) / 1e6, scenario->nemesis.fault_count, totals.done,
           totals.refused, totals.unknown, world_digest(cluster->world));
    fflush(stdout);
}

/* The process is lost anyway, so calls that are unsafe in a handler can only cost the report. */
static void on_fatal_signal(int signal) {
    print_result(running, strsignal(signal)); /* NOLINT(bugprone-signal-handler,cert-sig30-c) */
    _exit(EXIT_CHECK_FAILED);
}

static int run_seed(uint64_t seed, bool trace, bool *reached) {
    static const int fatal_signals[] = {SIGABRT, SIGXCPU, SIGSEGV, SIGFPE};
    struct scenario *scenario = scenario_new(seed);
    struct world *world = scenario->cluster->world;
    running = scenario;
    for (size_t i = 0; i < COUNT_OF(fatal_signals); i++) {
        struct sigaction earlier;
        sigaction(fatal_signals[i], NULL, &earlier);
        if (earlier.sa_handler != SIG_DFL) continue; /* A sanitizer's says more. */
        sigaction(fatal_signals[i],
                  &(struct sigaction){.sa_handler = on_fatal_signal, .sa_flags = (int)SA_RESETHAND}, NULL);
    }
    setrlimit(RLIMIT_CPU, &(struct rlimit){CPU_SECONDS, 2 * CPU_SECONDS});
    if (trace) {
        fputs(world_trace(world), stdout);
        world_echo(world, stdout);
    }
    bool passed = scenario_run(scenario);
    world_echo(world, NULL);
    for (size_t i = 0; i < world_mark_count(); i++) reached[i] |= world_reached(world, world_mark(i)) > 0;
    print_result(scenario, passed ? NULL : scenario->cluster->failure.data);
    for (size_t i = 0; i < COUNT_OF(fatal_signals); i++) signal(fatal_signals[i], SIG_DFL);
    scenario_free(scenario);
    return passed ? EXIT_SUCCESS : EXIT_CHECK_FAILED;
}

static bool fork_seed(uint64_t seed, bool trace, bool *reached) {
    int status;
    pid_t child = fork();
    if (child == 0) exit(run_seed(seed, trace, reached));
    if (child < 0 || waitpid(child, &status, 0) < 0) {
        perror("redoubt-sim: cannot run a process for the seed");
        exit(EXIT_FAILURE);
    }
    if (status != 0 && !(WIFEXITED(status) && WEXITSTATUS(status) == EXIT_CHECK_FAILED)) {
        printf("seed %" PRIu64 " FAILED: its process ended with status %#x\n", seed, (unsigned)status);
    }
    return status == 0;
}

static void print_unreached(const bool *reached) {
    size_t count = 0;
    for (size_t i = 0; i < world_mark_count(); i++) count += reached[i];
    fprintf(stderr, "%zu of %zu marks were reached.\n", count, world_mark_count());
    for (size_t i = 0; i < world_mark_count(); i++) {
        if (!reached[i]) fprintf(stderr, "  never reached: %s\n", world_mark(i));
    }
}

int main(int argc, char **argv) {
    for (int i = 1; i < argc; i++) {
        if (strcmp(argv[i], "--help") == 0) return fputs(usage, stdout) < 0;
    }
    struct options options;
    const char *wrong = parse_options(argv, &options);
    if (wrong != NULL) {
        fprintf(stderr, "redoubt-sim: %s.\n\n%s", wrong, usage);
        return EXIT_USAGE;
    }
    setvbuf(stdout, NULL, _IOLBF, 0);
    bool *reached =
        mmap(NULL, world_mark_count() + 1, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    ASSERT(reached != MAP_FAILED, "there is memory for the marks");
    uint64_t failed = 0;
    for (uint64_t i = 0; i < options.seed_count; i++) {
        failed += !fork_seed(options.first_seed + i, options.trace, reached);
    }
    if (options.seed_count > 1) print_unreached(reached);
    if (failed > 0) fprintf(stderr, "%" PRIu64 " of %" PRIu64 " seeds failed.\n", failed, options.seed_count);
    return failed > 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
