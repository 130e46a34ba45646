# What `cmake --install` installs, and the Debian package that `cpack` makes of it. See docs/operations.md.
include(GNUInstallDirs)

install(TARGETS redoubt)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs TYPE DOC)
install(FILES ${PROJECT_SOURCE_DIR}/README.md TYPE DOC)
install(FILES ${PROJECT_SOURCE_DIR}/LICENSE TYPE DOC RENAME copyright)
install(FILES ../alerts.yaml redoubt.env DESTINATION ${CMAKE_INSTALL_DATADIR}/redoubt)
install(FILES redoubt.sysusers DESTINATION lib/sysusers.d RENAME redoubt.conf)

file(READ generate.cmake generate)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS generate.cmake)
string(CONFIGURE "${generate}" generate @ONLY)
install(CODE "${generate}")

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The Redoubt authors <maintainers@redoubt.invalid>"
    CACHE STRING "The package's maintainer")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "replicated in-memory store for Redis clients")
set(CPACK_PACKAGE_DESCRIPTION "Redoubt is a strictly serializable store that Redis clients use unchanged.
It spreads its keys over several machines, loses no acknowledged write, and
goes on serving when any one node fails.")
set(CPACK_PACKAGE_DIRECTORY ${PROJECT_BINARY_DIR})
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS adduser)
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS ca-certificates)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS redis-tools)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
foreach(file conffiles postinst prerm postrm)
  list(APPEND CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${CMAKE_CURRENT_SOURCE_DIR}/debian/${file})
endforeach()
set(CPACK_PRE_BUILD_SCRIPTS ${CMAKE_CURRENT_SOURCE_DIR}/debian/arrange.cmake)
include(CPack)
