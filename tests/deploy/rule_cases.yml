# promtool test rules tests/deploy/rule_cases.yml
rule_files:
  - ../../deploy/prometheus/rules.yml

tests:
  - name: a standby changes no figure
    interval: 1m
    input_series:
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x10
      - series: lightloom_leader{job="lightloom", instance="b"}
        values: 0x10
      - series: lightloom_backlog_bytes{job="lightloom", instance="a"}
        values: 500x10
      - series: lightloom_backlog_bytes{job="lightloom", instance="b"}
        values: 0x10
      - series: lightloom_delivered_bytes_total{job="lightloom", instance="a"}
        values: 0+6000x10
      - series: lightloom_delivered_bytes_total{job="lightloom", instance="b"}
        values: 0x10
      - series: lightloom_transfers_total{job="lightloom", instance="a", outcome="completed"}
        values: 0+120x10
      - series: lightloom_transfers_total{job="lightloom", instance="b", outcome="completed"}
        values: 0x10
      - series: lightloom_weighted_flow_time_seconds_total{job="lightloom", instance="a"}
        values: 0+720x10
      - series: lightloom_weighted_flow_time_seconds_total{job="lightloom", instance="b"}
        values: 0x10
      - series: lightloom_completed_weight_total{job="lightloom", instance="a"}
        values: 0+240x10
      - series: lightloom_completed_weight_total{job="lightloom", instance="b"}
        values: 0x10
      - series: lightloom_flow_time_seconds_bucket{job="lightloom", instance="a", le="1.0"}
        values: 0x10
      - series: lightloom_flow_time_seconds_bucket{job="lightloom", instance="a", le="101.0"}
        values: 0+120x10
      - series: lightloom_flow_time_seconds_bucket{job="lightloom", instance="a", le="+Inf"}
        values: 0+120x10
      - series: lightloom_node_degree{job="lightloom", instance="a", node="x"}
        values: 4x10
      - series: lightloom_node_degree{job="lightloom", instance="b", node="x"}
        values: 4x10
      - series: lightloom_node_ports_used{job="lightloom", instance="a", node="x"}
        values: 3x10
      - series: lightloom_node_ports_used{job="lightloom", instance="b", node="x"}
        values: 0x10
      - series: lightloom_ticks_total{job="lightloom", instance="a"}
        values: 0+45x10
      - series: lightloom_ticks_total{job="lightloom", instance="b"}
        values: 0x10
      - series: lightloom_tick_overruns_total{job="lightloom", instance="a"}
        values: 0+15x10
      - series: lightloom_tick_overruns_total{job="lightloom", instance="b"}
        values: 0x10
    promql_expr_test:
      - expr: job:lightloom_leader:sum
        eval_time: 10m
        exp_samples:
          - labels: 'job:lightloom_leader:sum{job="lightloom"}'
            value: 1
      - expr: job:lightloom_backlog_bytes:max
        eval_time: 10m
        exp_samples:
          - labels: 'job:lightloom_backlog_bytes:max{job="lightloom"}'
            value: 500
      - expr: job:lightloom_delivered_bytes:rate5m
        eval_time: 10m
        exp_samples:
          - labels: 'job:lightloom_delivered_bytes:rate5m{job="lightloom"}'
            value: 100
      - expr: job_outcome:lightloom_transfers:rate5m
        eval_time: 10m
        exp_samples:
          - labels: 'job_outcome:lightloom_transfers:rate5m{job="lightloom", outcome="completed"}'
            value: 2
      - expr: job:lightloom_flow_time_seconds:weighted_mean5m
        eval_time: 10m
        exp_samples:
          - labels: 'job:lightloom_flow_time_seconds:weighted_mean5m{job="lightloom"}'
            value: 3
      - expr: job:lightloom_flow_time_seconds:p99_5m
        eval_time: 10m
        exp_samples:
          - labels: 'job:lightloom_flow_time_seconds:p99_5m{job="lightloom"}'
            value: 100
      - expr: job:lightloom_ports_used:ratio
        eval_time: 10m
        exp_samples:
          - labels: 'job:lightloom_ports_used:ratio{job="lightloom"}'
            value: 0.75
      - expr: job:lightloom_tick_overruns:ratio5m
        eval_time: 10m
        exp_samples:
          - labels: 'job:lightloom_tick_overruns:ratio5m{job="lightloom"}'
            value: 0.25

  - name: an idle network has no flow time, rather than NaN
    interval: 1m
    input_series:
      - series: lightloom_weighted_flow_time_seconds_total{job="lightloom", instance="a"}
        values: 0x10
      - series: lightloom_completed_weight_total{job="lightloom", instance="a"}
        values: 0x10
      - series: lightloom_flow_time_seconds_bucket{job="lightloom", instance="a", le="1.0"}
        values: 0x10
      - series: lightloom_flow_time_seconds_bucket{job="lightloom", instance="a", le="+Inf"}
        values: 0x10
    promql_expr_test:
      - expr: job:lightloom_flow_time_seconds:weighted_mean5m
        eval_time: 10m
      - expr: job:lightloom_flow_time_seconds:p99_5m
        eval_time: 10m
