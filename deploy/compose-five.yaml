# Five nodes, for clients on 127.0.0.1:6379-6383. Use it like compose.yaml, and take that one down first.
# It is another store, so its volumes have names of their own.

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
  REDOUBT_CLUSTER: n1=n1:7000,n2=n2:7000,n3=n3:7000,n4=n4:7000,n5=n5:7000
  REDOUBT_SECRET_FILE: /secret/cluster.secret
  REDOUBT_MAKE_SECRET: "yes"
  REDOUBT_HTTP_PORT: ${REDOUBT_HTTP_PORT:-}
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
    volumes: ["five-n1:/data", "five-secret:/secret"]

  n2:
    <<: *node
    environment: {<<: *options, REDOUBT_NAME: n2}
    extra_hosts: ["n2:0.0.0.0"]
    ports: ["127.0.0.1:${REDOUBT_N2_PORT:-6380}:6379"]
    volumes: ["five-n2:/data", "five-secret:/secret"]

  n3:
    <<: *node
    environment: {<<: *options, REDOUBT_NAME: n3}
    extra_hosts: ["n3:0.0.0.0"]
    ports: ["127.0.0.1:${REDOUBT_N3_PORT:-6381}:6379"]
    volumes: ["five-n3:/data", "five-secret:/secret"]

  n4:
    <<: *node
    environment: {<<: *options, REDOUBT_NAME: n4}
    extra_hosts: ["n4:0.0.0.0"]
    ports: ["127.0.0.1:${REDOUBT_N4_PORT:-6382}:6379"]
    volumes: ["five-n4:/data", "five-secret:/secret"]

  n5:
    <<: *node
    environment: {<<: *options, REDOUBT_NAME: n5}
    extra_hosts: ["n5:0.0.0.0"]
    ports: ["127.0.0.1:${REDOUBT_N5_PORT:-6383}:6379"]
    volumes: ["five-n5:/data", "five-secret:/secret"]

  load:
    <<: *container
    profiles: [load]
    depends_on:
      n1: {condition: service_healthy}
      n2: {condition: service_healthy}
      n3: {condition: service_healthy}
      n4: {condition: service_healthy}
      n5: {condition: service_healthy}
    environment: {<<: *password, REDOUBT_NODES: "n1:6379,n2:6379,n3:6379,n4:6379,n5:6379"}
    entrypoint: [redoubt, load]
    command: [--workload, bank, --seconds, "30"]
    healthcheck: {disable: true}

volumes:
  five-n1:
  five-n2:
  five-n3:
  five-n4:
  five-n5:
  five-secret:
