# One series for each network, whichever of its daemons leads. A standby's counters stand still and its
# backlog is 0, so rates are summed and gauges take the maximum.
groups:
  - name: lightloom-rules
    rules:
      - record: job:lightloom_leader:sum
        expr: sum by (job) (lightloom_leader)

      - record: job:lightloom_backlog_bytes:max
        expr: max by (job) (lightloom_backlog_bytes)

      - record: job:lightloom_delivered_bytes:rate5m
        expr: sum by (job) (rate(lightloom_delivered_bytes_total[5m]))

      - record: job_outcome:lightloom_transfers:rate5m
        expr: sum by (job, outcome) (rate(lightloom_transfers_total[5m]))

      - record: job:lightloom_flow_time_seconds:weighted_mean5m
        expr: |
          sum by (job) (rate(lightloom_weighted_flow_time_seconds_total[5m]))
          / (sum by (job) (rate(lightloom_completed_weight_total[5m])) > 0)

      - record: job:lightloom_flow_time_seconds:p99_5m
        expr: histogram_quantile(0.99, sum by (job, le) (rate(lightloom_flow_time_seconds_bucket[5m]))) >= 0

      - record: job:lightloom_ports_used:ratio
        expr: |
          sum by (job) (lightloom_node_ports_used)
          / (sum by (job) (lightloom_node_degree and on (job, instance) lightloom_leader == 1) > 0)

      - record: job:lightloom_tick_overruns:ratio5m
        expr: |
          sum by (job) (rate(lightloom_tick_overruns_total[5m]))
          / (sum by (job) (rate(lightloom_tick_overruns_total[5m]) + rate(lightloom_ticks_total[5m])) > 0)
