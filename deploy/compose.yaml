# Lightloom with Mosquitto, Prometheus and Grafana: docker compose up --build --detach
# Nothing here asks for a login, so every port is published on loopback only. See docs/deployment.md.

name: lightloom

x-confined: &confined
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

# Both daemons always name the same store. Were it SQLite, the second would refuse to start, not lead too.
x-daemon: &daemon
  <<: *confined
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  user: "9747:9747"
  depends_on: [mosquitto]
  environment:
    LIGHTLOOM_BUS__URL: mqtt://mosquitto:1883
    LIGHTLOOM_STORE__URL: ${STORE_URL:-}
    LIGHTLOOM_STORE__PASSWORD: ${STORE_PASSWORD:-}
  volumes:
    # The folder, because a mounted file would not follow an editor that replaces it.
    - ./compose:/etc/lightloom:ro
    - lightloom:/var/lib/lightloom

services:
  lightloom:
    <<: *daemon
    ports: ["127.0.0.1:9747:9747"]

  standby:
    <<: *daemon
    profiles: [standby]
    ports: ["127.0.0.1:9748:9747"]

  postgres:
    <<: *confined
    profiles: [standby]
    image: postgres:15-bookworm
    user: postgres
    tmpfs: [/tmp, "/var/run/postgresql:mode=1777"]
    environment:
      POSTGRES_USER: lightloom
      POSTGRES_PASSWORD: ${STORE_PASSWORD:-} # It refuses to start without one.
    volumes:
      - postgres:/var/lib/postgresql/data

  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0
    user: "1883:1883"
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./compose/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    user: nobody
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/rules.yml:/etc/prometheus/rules.yml:ro
      - ./prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - ./compose/${TARGETS:-targets.yml}:/etc/prometheus/targets.yml:ro
      - prometheus:/prometheus

  grafana:
    <<: *confined
    image: grafana/grafana:12.0.2
    user: "472"
    ports: ["127.0.0.1:3000:3000"]
    environment:
      # Anyone may look, and there is no account that could have a default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/lightloom.json
    volumes:
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  grafana:
  lightloom:
  mosquitto:
  postgres:
  prometheus:
