# One station and its broker, both published on this host's loopback only.
#   TRIBLUE_DASHBOARD_PASSWORD=... docker compose -f deploy/docker/compose.yaml up -d

name: triblue

services:
  triblue:
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
    restart: unless-stopped
    init: true
    depends_on: [mosquitto]
    environment:
      TRIBLUE_DASHBOARD_PASSWORD: ${TRIBLUE_DASHBOARD_PASSWORD:?set a password for the dashboard}
    ports: ["127.0.0.1:8080:8080"]
    volumes:
      - ./triblue.toml:/etc/triblue/triblue.toml:ro
      - state:/var/lib/triblue
      # The host's /dev, so that a receiver that is plugged in again is found. The rules below open only
      # its USB serial ports.
      - /dev:/host/dev:ro
    device_cgroup_rules:
      - "c 166:* rw" # ttyACM
      - "c 188:* rw" # ttyUSB
    # The number of the host's dialout group: getent group dialout
    group_add: ["20"]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - broker:/mosquitto/data

volumes:
  state:
  broker:
