# REDIS_PASSWORD=... PRML_API_KEYS=name:key docker compose up --detach --scale worker=4
# The password goes into a URL, so use letters and digits.
name: prml

x-prml: &prml
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  cap_drop: [ALL]
  depends_on:
    redis:
      condition: service_healthy

services:
  redis:
    image: redis:7.2
    user: redis
    restart: unless-stopped
    command:
      - redis-server
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --save
      - ""
      - --maxmemory
      - ${REDIS_MAX_MEMORY:-8gb}
      - --maxmemory-policy
      - noeviction
      - --requirepass
      - ${REDIS_PASSWORD:?set REDIS_PASSWORD}
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD}
    volumes:
      - redis:/data
    healthcheck:
      test: [CMD, redis-cli, -e, ping]
      interval: 5s
      start_period: 5m

  api:
    <<: *prml
    command: [prml, serve, --workers, "0"]
    environment:
      PRML_HOST: 0.0.0.0
      PRML_REDIS_URL: redis://:${REDIS_PASSWORD}@redis:6379/0
      PRML_API_KEYS: ${PRML_API_KEYS:?set PRML_API_KEYS to name:key}
    ports:
      - ${PRML_PUBLISH:-127.0.0.1:8000}:8000
    healthcheck:
      test: [CMD, prml, health, api]
      interval: 30s
      start_period: 30s

  worker:
    <<: *prml
    command: [prml, worker]
    environment:
      PRML_REDIS_URL: redis://:${REDIS_PASSWORD}@redis:6379/0
    healthcheck:
      test: [CMD, prml, health, worker]
      interval: 30s
      start_period: 30s

volumes:
  redis:
