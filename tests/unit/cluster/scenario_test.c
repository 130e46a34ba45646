#include "tests/sim/scenario.h"

#include <criterion/criterion.h>

TestSuite(scenario, .timeout = 300);

static uint64_t digest_of(uint64_t seed) {
    struct scenario *scenario = scenario_new(seed);
    scenario_run(scenario);
    uint64_t digest = world_digest(scenario->cluster->world);
    scenario_free(scenario);
    return digest;
}

Test(scenario, a_seed_gives_the_same_run_whatever_ran_before_it) {
    uint64_t digests[2];
    for (uint64_t seed = 0; seed < 2; seed++) digests[seed] = digest_of(seed);
    for (uint64_t seed = 2; seed-- > 0;) cr_assert_eq(digest_of(seed), digests[seed]);
    cr_assert_neq(digests[0], digests[1]);
}
