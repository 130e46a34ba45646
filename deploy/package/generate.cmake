# Runs at install time, since the unit depends on the prefix, and the man page on the program as it is built.
function(install_generated)
  set(prefix "${CMAKE_INSTALL_PREFIX}")
  cmake_path(ABSOLUTE_PATH prefix NORMALIZE)
  cmake_path(APPEND prefix "@CMAKE_INSTALL_BINDIR@" OUTPUT_VARIABLE bindir)
  cmake_path(APPEND prefix "@CMAKE_INSTALL_MANDIR@" OUTPUT_VARIABLE mandir)
  cmake_path(APPEND prefix "@CMAKE_INSTALL_DOCDIR@" OUTPUT_VARIABLE docdir)
  cmake_path(APPEND prefix "@CMAKE_INSTALL_DATADIR@" OUTPUT_VARIABLE datadir)

  execute_process(COMMAND "@CMAKE_CURRENT_SOURCE_DIR@/make-man-page" "$<TARGET_FILE:redoubt>" "${docdir}" "${datadir}"
                  OUTPUT_VARIABLE page COMMAND_ERROR_IS_FATAL ANY)
  install_text("${mandir}/man1/redoubt.1" "${page}")
  file(READ "@CMAKE_CURRENT_SOURCE_DIR@/redoubt.service" unit)
  string(REPLACE "/usr/bin/redoubt" "${bindir}/redoubt" unit "${unit}")
  install_text("${prefix}/lib/systemd/system/redoubt.service" "${unit}")
  set(CMAKE_INSTALL_MANIFEST_FILES "${CMAKE_INSTALL_MANIFEST_FILES}" PARENT_SCOPE)
endfunction()

# In place: a file in the build directory would be root's after `sudo cmake --install`.
function(install_text path text)
  message(STATUS "Installing: $ENV{DESTDIR}${path}")
  cmake_path(GET path PARENT_PATH directory)
  file(INSTALL DESTINATION "${directory}" TYPE DIRECTORY FILES "" MESSAGE_NEVER)
  file(WRITE "$ENV{DESTDIR}${path}" "${text}")
  file(CHMOD "$ENV{DESTDIR}${path}" PERMISSIONS OWNER_READ OWNER_WRITE GROUP_READ WORLD_READ)
  set(CMAKE_INSTALL_MANIFEST_FILES ${CMAKE_INSTALL_MANIFEST_FILES} "${path}" PARENT_SCOPE)
endfunction()

install_generated()
