# Three nodes, for clients on 127.0.0.1:6379-6381. See docs/deploy.md.
#
#   deploy/build-image
#   docker-compose -f deploy/compose.yaml up -d
#   docker-compose -f deploy/compose.yaml run --rm load

x-container: &container
  image: ${REDOUBT_IMAGE:-redoubt}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Docker answers for the running containers. A stopped one's name must fail at once, not be sought outside.
  dns: 127.0.0.1
  dns_search: .
  dns_opt: ["timeout:1", "attempts:1"]

x-password: &password
  REDOUBT_PASSWORD: ${REDOUBT_PASSWORD:-}
  REDOUBT_PASSWORD_FILE: ${REDOUBT_PASSWORD_FILE:-}

x-options: &options
  <<: *password
  REDOUBT_CLUSTER: n1=n1:7000,n2=n2:7000,n3=n3:7000
  REDOUBT_SECRET_FILE: /secret/cluster.secret
  REDOUBT_MAKE_SECRET: "yes"
  REDOUBT_HTTP_PORT: ${REDOUBT_HTTP_PORT:-}
  REDOUBT_MAX_MEMORY: ${REDOUBT_MAX_MEMORY:-}
  # The ports are published on loopback only. Set a password before you change that.
  REDOUBT_NO_PASSWORD: "yes"

x-node: &node
  <<: *container
  restart: unless-stopped
  stop_grace_period: 40s  # A node takes up to 33 s to hand over and stop.
  logging: {driver: json-file, options: {max-size: 10m, max-file: "3"}}

# A node listens for peers on its own name. extra_hosts makes that every address, so that it is still found
# after its container is given another.
services:
  n1:
    <<: *node
    environment: {<<: *options, REDOUBT_NAME: n1}
    extra_hosts: ["n1:0.0.0.0"]
    ports: ["127.0.0.1:${REDOUBT_N1_PORT:-6379}:6379"]
    volumes: ["n1:/data", "secret:/secret"]

  n2:
    <<: *node
    environment: {<<: *options, REDOUBT_NAME: n2}
    extra_hosts: ["n2:0.0.0.0"]
    ports: ["127.0.0.1:${REDOUBT_N2_PORT:-6380}:6379"]
    volumes: ["n2:/data", "secret:/secret"]

  n3:
    <<: *node
    environment: {<<: *options, REDOUBT_NAME: n3}
    extra_hosts: ["n3:0.0.0.0"]
    ports: ["127.0.0.1:${REDOUBT_N3_PORT:-6381}:6379"]
    volumes: ["n3:/data", "secret:/secret"]

  load:
    <<: *container
    profiles: [load]
    depends_on:
      n1: {condition: service_healthy}
      n2: {condition: service_healthy}
      n3: {condition: service_healthy}
    environment: {<<: *password, REDOUBT_NODES: "n1:6379,n2:6379,n3:6379"}
    entrypoint: [redoubt, load]
    command: [--workload, bank, --seconds, "30"]
    healthcheck: {disable: true}

volumes:
  n1:
  n2:
  n3:
  secret:
