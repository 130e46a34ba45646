# Makes the three nodes of compose.yaml serve their clients by TLS. See docs/deploy.md for the files.
#
#   docker-compose -f deploy/compose.yaml -f deploy/compose-tls.yaml up -d

services:
  n1: &node
    environment: {REDOUBT_TLS_CERT: /tls/cert.pem, REDOUBT_TLS_KEY: /tls/key.pem}
    # The directory, since a mounted file would stay the old one after a renewal.
    volumes: &files ["${REDOUBT_TLS_DIR:-./tls}:/tls:ro"]
  n2: *node
  n3: *node
  load:
    environment: {REDOUBT_TLS_CA: /tls/cert.pem}
    volumes: *files
