# prometheus --config.file=deploy/prometheus/prometheus.yml --web.listen-address=127.0.0.1:9090
global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - rules.yml
  - alerts.yml

scrape_configs:
  # One job for each network: its leader and standbys. The alerts expect the name to begin with "lightloom".
  - job_name: lightloom
    file_sd_configs:
      - files: [targets.yml]
