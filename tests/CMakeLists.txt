# The simulated io: disks, network and clocks in one thread.
file(GLOB world_sources CONFIGURE_DEPENDS world/*.c)
add_library(world STATIC ${world_sources})
target_link_libraries(world PUBLIC base)

# Whole clusters on the simulated io, with clients, faults and checks.
file(GLOB sim_sources CONFIGURE_DEPENDS sim/*.c)
list(FILTER sim_sources EXCLUDE REGEX "/main\\.c$")
add_library(sim STATIC ${sim_sources})
target_link_libraries(sim PUBLIC world node)
add_executable(redoubt-sim sim/main.c)
target_link_libraries(redoubt-sim sim)
set_target_properties(redoubt-sim PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

# One Criterion program per folder of unit/, built by the target `unit-tests`.
pkg_check_modules(CRITERION IMPORTED_TARGET criterion)
add_custom_target(unit-tests)
function(add_suite name)
  file(GLOB sources CONFIGURE_DEPENDS unit/${name}/*.c)
  if(CRITERION_FOUND)
    add_executable(test-${name} EXCLUDE_FROM_ALL ${sources})
    target_link_libraries(test-${name} ${ARGN} PkgConfig::CRITERION)
    add_dependencies(unit-tests test-${name})
  endif()
endfunction()

add_suite(base base)
add_suite(world world)
add_suite(partition partition)
add_suite(recovery recovery world)
add_suite(textbook recovery world)
add_suite(raft replication)
add_suite(peers replication world)
add_suite(coordinator coordinator world)
add_suite(node node)
add_suite(cluster sim)

# The fuzz targets, all in one program. tests/fuzz/run makes the build that can link it; any other only
# compiles them, which keeps them in step with the product and known to clang-tidy.
file(GLOB fuzz_sources CONFIGURE_DEPENDS fuzz/*.c)
add_library(fuzz OBJECT EXCLUDE_FROM_ALL ${fuzz_sources})
target_link_libraries(fuzz PRIVATE PkgConfig::LIBS)
add_dependencies(unit-tests fuzz)
if(CMAKE_BUILD_TYPE STREQUAL Fuzz)
  add_executable(redoubt-fuzz sim/client.c sim/cluster.c sim/raft_watch.c sim/wire.c $<TARGET_OBJECTS:fuzz>)
  target_link_libraries(redoubt-fuzz world node)
  target_link_options(redoubt-fuzz PRIVATE -fsanitize=fuzzer
    LINKER:--wrap=frame_read,--wrap=XXH3_64bits_withSeed,--wrap=cipher_open,--wrap=peers_open)
  set_target_properties(redoubt-fuzz PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
endif()
add_suite(loadgen loadgen)
