# Publishes the status pages and metrics of n1, n2 and n3 on 127.0.0.1:9379-9381. They ask for no password.
#
#   docker-compose -f deploy/compose.yaml -f deploy/compose-http.yaml up -d

services:
  n1:
    environment: &http {REDOUBT_HTTP_PORT: "${REDOUBT_HTTP_PORT:-9379}"}
    ports: ["127.0.0.1:${REDOUBT_N1_HTTP_PORT:-9379}:${REDOUBT_HTTP_PORT:-9379}"]
  n2:
    environment: *http
    ports: ["127.0.0.1:${REDOUBT_N2_HTTP_PORT:-9380}:${REDOUBT_HTTP_PORT:-9379}"]
  n3:
    environment: *http
    ports: ["127.0.0.1:${REDOUBT_N3_HTTP_PORT:-9381}:${REDOUBT_HTTP_PORT:-9379}"]
