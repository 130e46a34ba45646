cmake_minimum_required(VERSION 3.22)
project(redoubt VERSION 0.1.0 LANGUAGES C)

set(CMAKE_C_STANDARD 11)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE RelWithDebInfo)
endif()

option(REDOUBT_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)

add_compile_options(-Wall -Wextra -Wconversion -Werror)
add_compile_definitions(_GNU_SOURCE REDOUBT_VERSION="${PROJECT_VERSION}")
include_directories(${PROJECT_SOURCE_DIR})
if(REDOUBT_SANITIZE)
  add_compile_options(-O1 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(-fsanitize=address,undefined)
endif()

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(LIBS REQUIRED IMPORTED_TARGET libuv msgpack libsodium libxxhash)
pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)
find_library(NNG nng REQUIRED)

# One library per folder, linked only to the folder below it. The command line is the program's alone.
function(add_layer name)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${name}/*.c)
  list(FILTER sources EXCLUDE REGEX "/node/(main\\.c|cli/[^/]*)$")
  add_library(${name} STATIC ${sources})
  target_link_libraries(${name} PUBLIC ${ARGN})
endfunction()

add_layer(base PkgConfig::LIBS ${NNG} Threads::Threads m)
if(NOT REDOUBT_SANITIZE AND NOT CMAKE_C_FLAGS MATCHES "-fsanitize")
  pkg_check_modules(JEMALLOC REQUIRED IMPORTED_TARGET jemalloc)
  set_source_files_properties(base/heap.c PROPERTIES COMPILE_DEFINITIONS REDOUBT_JEMALLOC)
  target_link_libraries(base PUBLIC PkgConfig::JEMALLOC)
endif()
add_layer(partition base)
add_layer(recovery partition)
add_layer(replication recovery)
add_layer(coordinator replication)
add_layer(node coordinator)
add_layer(loadgen base PkgConfig::JANSSON)

# The status page is part of the program, as a list of bytes.
set(status_page ${PROJECT_SOURCE_DIR}/node/watch/status.html)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${status_page})
file(READ ${status_page} status_page_hex HEX)
string(REGEX REPLACE "(..)" "0x\\1," status_page_bytes "${status_page_hex}")
file(CONFIGURE OUTPUT embedded/status_page.inc CONTENT "${status_page_bytes}\n")
set_source_files_properties(node/watch/pages.c PROPERTIES INCLUDE_DIRECTORIES ${PROJECT_BINARY_DIR}/embedded)

file(GLOB cli_sources CONFIGURE_DEPENDS node/cli/*.c)
add_executable(redoubt node/main.c ${cli_sources})
target_link_libraries(redoubt node loadgen PkgConfig::JANSSON)

add_subdirectory(tests)
