# CPack runs this on the staged files: it adds and moves what Debian wants otherwise than `cmake --install`.
set(root "${CPACK_TEMPORARY_DIRECTORY}")
set(doc "${root}/usr/share/doc/redoubt")

file(MAKE_DIRECTORY "${root}/etc/redoubt" "${root}/lib")
file(COPY "${root}/usr/share/redoubt/redoubt.env" DESTINATION "${root}/etc/redoubt")
file(RENAME "${root}/usr/lib/systemd" "${root}/lib/systemd")

set(ENV{LC_ALL} C)
string(TIMESTAMP now "%a, %d %b %Y %H:%M:%S +0000" UTC)
file(WRITE "${doc}/changelog" "redoubt (${CPACK_PACKAGE_VERSION}) unstable; urgency=medium

  * Built from the source tree, whose commits list the changes.

 -- ${CPACK_PACKAGE_CONTACT}  ${now}
")
execute_process(COMMAND gzip -9n "${doc}/changelog" "${root}/usr/share/man/man1/redoubt.1"
                COMMAND_ERROR_IS_FATAL ANY)
# Whatever the umask of the build.
execute_process(COMMAND chmod -R u=rwX,go=rX "${root}" COMMAND_ERROR_IS_FATAL ANY)
