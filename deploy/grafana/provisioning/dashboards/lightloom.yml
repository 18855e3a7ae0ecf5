apiVersion: 1
providers:
  - name: Lightloom
    type: file
    options:
      path: /etc/grafana/dashboards
