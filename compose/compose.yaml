# Written by `redoubt compose`, which will replace it. Keep your own changes in a second file.
#
# THIS IS A LAB. Whoever holds operator.json can run any code in every server. Keep no real data in it.
#
# The cluster three-sites, on one machine. From this folder:
#   docker compose up --build
#   docker compose run --rm cli put colour green
#   docker compose run --rm cli measure --attack leader-delay
#   redoubt get colour --keys client-keys
# The dashboard is at http://127.0.0.1:7550, and its token in client-keys/gateway-token.

x-container: &container
  image: redoubt-three-sites
  pull_policy: never
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt:
    - no-new-privileges:true
  logging:
    driver: json-file
    options:
      max-size: 10m
      max-file: "3"

x-daemon: &daemon
  <<: *container
  restart: unless-stopped
  depends_on:
    dealer:
      condition: service_completed_successfully
  dns_opt:
    - timeout:1
    - attempts:1

services:
  dealer:
    <<: *container
    build:
      context: ..
      dockerfile: compose/Dockerfile
    command: [compose-deal]
    user: root
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    volumes:
      - ./dealer:/dealer/input:ro
      - ./client-keys:/dealer/outside
      - dealer-keys:/dealer/keys
      - client-keys:/dealer/clients
      - east-1-keys:/dealer/nodes/east-1
      - east-2-keys:/dealer/nodes/east-2
      - east-3-keys:/dealer/nodes/east-3
      - east-4-keys:/dealer/nodes/east-4
      - central-1-keys:/dealer/nodes/central-1
      - central-2-keys:/dealer/nodes/central-2
      - central-3-keys:/dealer/nodes/central-3
      - central-4-keys:/dealer/nodes/central-4
      - west-1-keys:/dealer/nodes/west-1
      - west-2-keys:/dealer/nodes/west-2
      - west-3-keys:/dealer/nodes/west-3
      - west-4-keys:/dealer/nodes/west-4

  east-1:
    <<: *daemon
    container_name: redoubt-three-sites-east-1
    command: [server, east-1, --data, /data, --metrics, --lab]
    environment:
      REDOUBT_LISTEN: 0.0.0.0
    volumes:
      - east-1-keys:/keys:ro
      - east-1-data:/data
    healthcheck:
      test: [CMD, bash, compose/healthcheck.sh, "7300", /readyz]
      interval: 15s
      timeout: 10s
      retries: 3
      start_period: 2m
    networks: [site-east, wan]
    ports:
      - 127.0.0.1:7100:7100
      - 127.0.0.1:7300:7300

  east-2:
    <<: *daemon
    container_name: redoubt-three-sites-east-2
    command: [server, east-2, --data, /data, --metrics, --lab]
    environment:
      REDOUBT_LISTEN: 0.0.0.0
    volumes:
      - east-2-keys:/keys:ro
      - east-2-data:/data
    healthcheck:
      test: [CMD, bash, compose/healthcheck.sh, "7301", /readyz]
      interval: 15s
      timeout: 10s
      retries: 3
      start_period: 2m
    networks: [site-east, wan]
    ports:
      - 127.0.0.1:7101:7101
      - 127.0.0.1:7301:7301

  east-3:
    <<: *daemon
    container_name: redoubt-three-sites-east-3
    command: [server, east-3, --data, /data, --metrics, --lab]
    environment:
      REDOUBT_LISTEN: 0.0.0.0
    volumes:
      - east-3-keys:/keys:ro
      - east-3-data:/data
    healthcheck:
      test: [CMD, bash, compose/healthcheck.sh, "7302", /readyz]
      interval: 15s
      timeout: 10s
      retries: 3
      start_period: 2m
    networks: [site-east, wan]
    ports:
      - 127.0.0.1:7102:7102
      - 127.0.0.1:7302:7302

  east-4:
    <<: *daemon
    container_name: redoubt-three-sites-east-4
    command: [server, east-4, --data, /data, --metrics, --lab]
    environment:
      REDOUBT_LISTEN: 0.0.0.0
    volumes:
      - east-4-keys:/keys:ro
      - east-4-data:/data
    healthcheck:
      test: [CMD, bash, compose/healthcheck.sh, "7303", /readyz]
      interval: 15s
      timeout: 10s
      retries: 3
      start_period: 2m
    networks: [site-east, wan]
    ports:
      - 127.0.0.1:7103:7103
      - 127.0.0.1:7303:7303

  central-1:
    <<: *daemon
    container_name: redoubt-three-sites-central-1
    command: [server, central-1, --data, /data, --metrics, --lab]
    environment:
      REDOUBT_LISTEN: 0.0.0.0
    volumes:
      - central-1-keys:/keys:ro
      - central-1-data:/data
    healthcheck:
      test: [CMD, bash, compose/healthcheck.sh, "7304", /readyz]
      interval: 15s
      timeout: 10s
      retries: 3
      start_period: 2m
    networks: [site-central, wan]
    ports:
      - 127.0.0.1:7104:7104
      - 127.0.0.1:7304:7304

  central-2:
    <<: *daemon
    container_name: redoubt-three-sites-central-2
    command: [server, central-2, --data, /data, --metrics, --lab]
    environment:
      REDOUBT_LISTEN: 0.0.0.0
    volumes:
      - central-2-keys:/keys:ro
      - central-2-data:/data
    healthcheck:
      test: [CMD, bash, compose/healthcheck.sh, "7305", /readyz]
      interval: 15s
      timeout: 10s
      retries: 3
      start_period: 2m
    networks: [site-central, wan]
    ports:
      - 127.0.0.1:7105:7105
      - 127.0.0.1:7305:7305

  central-3:
    <<: *daemon
    container_name: redoubt-three-sites-central-3
    command: [server, central-3, --data, /data, --metrics, --lab]
    environment:
      REDOUBT_LISTEN: 0.0.0.0
    volumes:
      - central-3-keys:/keys:ro
      - central-3-data:/data
    healthcheck:
      test: [CMD, bash, compose/healthcheck.sh, "7306", /readyz]
      interval: 15s
      timeout: 10s
      retries: 3
      start_period: 2m
    networks: [site-central, wan]
    ports:
      - 127.0.0.1:7106:7106
      - 127.0.0.1:7306:7306

  central-4:
    <<: *daemon
    container_name: redoubt-three-sites-central-4
    command: [server, central-4, --data, /data, --metrics, --lab]
    environment:
      REDOUBT_LISTEN: 0.0.0.0
    volumes:
      - central-4-keys:/keys:ro
      - central-4-data:/data
    healthcheck:
      test: [CMD, bash, compose/healthcheck.sh, "7307", /readyz]
      interval: 15s
      timeout: 10s
      retries: 3
      start_period: 2m
    networks: [site-central, wan]
    ports:
      - 127.0.0.1:7107:7107
      - 127.0.0.1:7307:7307

  west-1:
    <<: *daemon
    container_name: redoubt-three-sites-west-1
    command: [server, west-1, --data, /data, --metrics, --lab]
    environment:
      REDOUBT_LISTEN: 0.0.0.0
    volumes:
      - west-1-keys:/keys:ro
      - west-1-data:/data
    healthcheck:
      test: [CMD, bash, compose/healthcheck.sh, "7308", /readyz]
      interval: 15s
      timeout: 10s
      retries: 3
      start_period: 2m
    networks: [site-west, wan]
    ports:
      - 127.0.0.1:7108:7108
      - 127.0.0.1:7308:7308

  west-2:
    <<: *daemon
    container_name: redoubt-three-sites-west-2
    command: [server, west-2, --data, /data, --metrics, --lab]
    environment:
      REDOUBT_LISTEN: 0.0.0.0
    volumes:
      - west-2-keys:/keys:ro
      - west-2-data:/data
    healthcheck:
      test: [CMD, bash, compose/healthcheck.sh, "7309", /readyz]
      interval: 15s
      timeout: 10s
      retries: 3
      start_period: 2m
    networks: [site-west, wan]
    ports:
      - 127.0.0.1:7109:7109
      - 127.0.0.1:7309:7309

  west-3:
    <<: *daemon
    container_name: redoubt-three-sites-west-3
    command: [server, west-3, --data, /data, --metrics, --lab]
    environment:
      REDOUBT_LISTEN: 0.0.0.0
    volumes:
      - west-3-keys:/keys:ro
      - west-3-data:/data
    healthcheck:
      test: [CMD, bash, compose/healthcheck.sh, "7310", /readyz]
      interval: 15s
      timeout: 10s
      retries: 3
      start_period: 2m
    networks: [site-west, wan]
    ports:
      - 127.0.0.1:7110:7110
      - 127.0.0.1:7310:7310

  west-4:
    <<: *daemon
    container_name: redoubt-three-sites-west-4
    command: [server, west-4, --data, /data, --metrics, --lab]
    environment:
      REDOUBT_LISTEN: 0.0.0.0
    volumes:
      - west-4-keys:/keys:ro
      - west-4-data:/data
    healthcheck:
      test: [CMD, bash, compose/healthcheck.sh, "7311", /readyz]
      interval: 15s
      timeout: 10s
      retries: 3
      start_period: 2m
    networks: [site-west, wan]
    ports:
      - 127.0.0.1:7111:7111
      - 127.0.0.1:7311:7311

  gateway:
    <<: *daemon
    entrypoint:
      - sh
      - -c
      - REDOUBT_GATEWAY_TOKEN=$$(cat /keys/gateway-token) exec redoubt "$$@"
      - redoubt
    command: [gateway, --host, 0.0.0.0, --port, "7550"]
    volumes:
      - client-keys:/keys:ro
      - ../attacks:/app/attacks:ro
    networks: [site-east, site-central, site-west]
    ports:
      - 127.0.0.1:7550:7550
    healthcheck:
      test: [CMD, bash, compose/healthcheck.sh, "7550"]
      interval: 15s
      timeout: 10s
      retries: 3
      start_period: 2m

  cli:
    <<: *container
    profiles: [cli]
    command: [--help]
    volumes:
      - client-keys:/keys:ro
      - ../attacks:/app/attacks:ro
    networks: [site-east, site-central, site-west]
    tmpfs: [/tmp]

networks:
  site-east: {}
  site-central: {}
  site-west: {}
  wan:
    internal: true

volumes:
  dealer-keys: {}
  client-keys: {}
  east-1-keys: {}
  east-1-data: {}
  east-2-keys: {}
  east-2-data: {}
  east-3-keys: {}
  east-3-data: {}
  east-4-keys: {}
  east-4-data: {}
  central-1-keys: {}
  central-1-data: {}
  central-2-keys: {}
  central-2-data: {}
  central-3-keys: {}
  central-3-data: {}
  central-4-keys: {}
  central-4-data: {}
  west-1-keys: {}
  west-1-data: {}
  west-2-keys: {}
  west-2-data: {}
  west-3-keys: {}
  west-3-data: {}
  west-4-keys: {}
  west-4-data: {}
