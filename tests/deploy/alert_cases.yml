# promtool test rules tests/deploy/alert_cases.yml
# Each check lists every alert that fires at its time, so one without samples expects silence.
rule_files:
  - ../../deploy/prometheus/rules.yml
  - ../../deploy/prometheus/alerts.yml
evaluation_interval: 30s

tests:
  - name: a healthy leader and its standby raise nothing
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: up{job="lightloom", instance="b"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="b"}
        values: 0x60
      - series: lightloom_bus_connected{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_bus_connected{job="lightloom", instance="b"}
        values: 0x60
      - series: lightloom_switch_reachable{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_switch_reachable{job="lightloom", instance="b"}
        values: 0x60
      - series: lightloom_dead_ports{job="lightloom", instance="b"}
        values: 1x60
    promql_expr_test:
      - expr: &firing ALERTS{alertstate="firing"}
        eval_time: 30m

  - name: the only daemon dies
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x4 0x10
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x4 stale
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomDown", alertstate="firing", severity="warning", job="lightloom", instance="a"}'
            value: 1
          - labels: 'ALERTS{alertname="LightloomNoLeader", alertstate="firing", severity="critical", job="lightloom"}'
            value: 1

  - name: the leader dies and the standby takes over
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x4 0x10
      - series: up{job="lightloom", instance="b"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x4 stale
      - series: lightloom_leader{job="lightloom", instance="b"}
        values: 0x4 1x10
    promql_expr_test:
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomDown", alertstate="firing", severity="warning", job="lightloom", instance="a"}'
            value: 1

  - name: nothing is scraped
    interval: 1m
    input_series: []
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomNotScraped", alertstate="firing", severity="warning"}'
            value: 1

  - name: the store fails
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x4 0x10
      - series: lightloom_store_available{job="lightloom", instance="a"}
        values: 1x4 0x10
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
      - expr: *firing
        eval_time: 8m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomNoLeader", alertstate="firing", severity="critical", job="lightloom"}'
            value: 1
          - labels: 'ALERTS{alertname="LightloomStoreDown", alertstate="firing", severity="critical", job="lightloom", instance="a"}'
            value: 1

  - name: two daemons have a store each
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: up{job="lightloom", instance="b"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="b"}
        values: 0x4 1x10
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomSeveralLeaders", alertstate="firing", severity="critical", job="lightloom"}'
            value: 1

  - name: the loop stops
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_loop_stale{job="lightloom", instance="a"}
        values: 0x4 1x10
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomStaleTicks", alertstate="firing", severity="critical", job="lightloom", instance="a"}'
            value: 1

  - name: the broker goes
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_bus_connected{job="lightloom", instance="a"}
        values: 1x4 0x10
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomBusDown", alertstate="firing", severity="critical", job="lightloom", instance="a"}'
            value: 1

  - name: the switch goes
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_switch_reachable{job="lightloom", instance="a"}
        values: 1x4 0x10
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomSwitchDown", alertstate="firing", severity="critical", job="lightloom", instance="a"}'
            value: 1

  - name: one switch of two goes
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_switch_reachable{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_switch_up{job="lightloom", instance="a", switch="east"}
        values: 1x60
      - series: lightloom_switch_up{job="lightloom", instance="a", switch="west"}
        values: 1x4 0x10
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomOneSwitchDown", alertstate="firing", severity="warning", job="lightloom", instance="a", switch="west"}'
            value: 1

  - name: one switch of two is slow
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_ticks_total{job="lightloom", instance="a"}
        values: 0+60x60
      - series: lightloom_switch_up{job="lightloom", instance="a", switch="east"}
        values: 1x60
      - series: lightloom_switch_up{job="lightloom", instance="a", switch="west"}
        values: 1x60
      - series: lightloom_switch_unconfirmed_ticks_total{job="lightloom", instance="a", switch="east"}
        values: 0+1x60
      - series: lightloom_switch_unconfirmed_ticks_total{job="lightloom", instance="a", switch="west"}
        values: 0+30x60
    promql_expr_test:
      - expr: *firing
        eval_time: 9m
      - expr: *firing
        eval_time: 16m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomSlowSwitch", alertstate="firing", severity="warning", job="lightloom", instance="a", switch="west"}'
            value: 1

  - name: a channel dies
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_dead_channels{job="lightloom", instance="a"}
        values: 0x4 1x10
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
      - expr: *firing
        eval_time: 11m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomDeadChannels", alertstate="firing", severity="warning", job="lightloom", instance="a"}'
            value: 1

  - name: a port dies
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_dead_ports{job="lightloom", instance="a"}
        values: 0x4 1x10
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
      - expr: *firing
        eval_time: 11m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomDeadPorts", alertstate="firing", severity="warning", job="lightloom", instance="a"}'
            value: 1

  - name: a mover falls silent
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_silent_movers{job="lightloom", instance="a"}
        values: 0x4 1x10
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
      - expr: *firing
        eval_time: 8m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomSilentMovers", alertstate="firing", severity="warning", job="lightloom", instance="a"}'
            value: 1

  - name: a reload fails
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_config_last_reload_successful{job="lightloom", instance="a"}
        values: 1x4 0x10
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomReloadFailed", alertstate="firing", severity="warning", job="lightloom", instance="a"}'
            value: 1

  - name: a user's policy fails
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_policy_failed{job="lightloom", instance="a"}
        values: 0x4 1x10
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomPolicyFailed", alertstate="firing", severity="warning", job="lightloom", instance="a"}'
            value: 1

  - name: the switch fails once, and later again and again
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_adapter_errors_total{job="lightloom", instance="a"}
        values: 0 1x19 2+1x20
    promql_expr_test:
      - expr: *firing
        eval_time: 12m
      - expr: *firing
        eval_time: 35m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomSwitchErrors", alertstate="firing", severity="warning", job="lightloom"}'
            value: 1

  - name: 2% of the ticks are missed, and later 20%
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_ticks_total{job="lightloom", instance="a"}
        values: 0+49x19 980+40x20
      - series: lightloom_tick_overruns_total{job="lightloom", instance="a"}
        values: 0+1x19 20+10x20
    promql_expr_test:
      - expr: *firing
        eval_time: 19m
      - expr: *firing
        eval_time: 35m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomTickOverruns", alertstate="firing", severity="warning", job="lightloom"}'
            value: 1

  - name: the backlog grows without end
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: up{job="lightloom", instance="b"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="b"}
        values: 0x60
      - series: lightloom_backlog_bytes{job="lightloom", instance="a"}
        values: 0+1000x60
      - series: lightloom_backlog_bytes{job="lightloom", instance="b"}
        values: 0x60
      - series: lightloom_delivered_bytes_total{job="lightloom", instance="a"}
        values: 0+1000x60
    promql_expr_test:
      - expr: *firing
        eval_time: 35m
      - expr: *firing
        eval_time: 45m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomBacklogGrowing", alertstate="firing", severity="warning", job="lightloom"}'
            value: 1

  - name: one burst stays in the backlog
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_backlog_bytes{job="lightloom", instance="a"}
        values: 0x9 90000x50
      - series: lightloom_delivered_bytes_total{job="lightloom", instance="a"}
        values: 0+1000x60
    promql_expr_test:
      - expr: *firing
        eval_time: 42m
      - expr: *firing
        eval_time: 55m

  - name: a backlog of a few seconds creeps up
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_backlog_bytes{job="lightloom", instance="a"}
        values: 0+1x60
      - series: lightloom_delivered_bytes_total{job="lightloom", instance="a"}
        values: 0+1000x60
    promql_expr_test:
      - expr: *firing
        eval_time: 55m

  - name: a transfer waits for more than an hour
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: up{job="lightloom", instance="b"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="b"}
        values: 0x60
      - series: lightloom_oldest_transfer_age_seconds{job="lightloom", instance="a"}
        values: 3000+60x30
      - series: lightloom_oldest_transfer_age_seconds{job="lightloom", instance="b"}
        values: 0x30
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
      - expr: *firing
        eval_time: 17m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomStarvation", alertstate="firing", severity="warning", job="lightloom"}'
            value: 1

  - name: one request is malformed, and many name an unknown node
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_rejections_total{job="lightloom", instance="a", code="malformed"}
        values: 0 1x30
      - series: lightloom_rejections_total{job="lightloom", instance="a", code="unknown_node"}
        values: 0+3x30
    promql_expr_test:
      - expr: *firing
        eval_time: 9m
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomRejections", alertstate="firing", severity="warning", job="lightloom", code="unknown_node"}'
            value: 1

  - name: a second daemon appears, the broker refuses the topology, and transfers keep stalling
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_bus_problem{job="lightloom", instance="a", cause="no_retain"}
        values: 1x60
      - series: lightloom_bus_problem{job="lightloom", instance="a", cause="second_daemon"}
        values: 0x10 1x50
      - series: lightloom_bus_problem{job="lightloom", instance="a", cause="topology_refused"}
        values: 0x10 1x50
      - series: lightloom_stalls_total{job="lightloom", instance="a"}
        values: 0+1x60
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
      - expr: *firing
        eval_time: 25m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomSecondDaemon", alertstate="firing", severity="critical", job="lightloom", instance="a", cause="second_daemon"}'
            value: 1
          - labels: 'ALERTS{alertname="LightloomBrokerLimits", alertstate="firing", severity="warning", job="lightloom", instance="a", cause="topology_refused"}'
            value: 1
          - labels: 'ALERTS{alertname="LightloomStalls", alertstate="firing", severity="warning", job="lightloom", instance="a"}'
            value: 1

  - name: a disk fills up, and the alert ends when nothing more fails
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_failures_total{job="lightloom", instance="a", code="disk_full"}
        values: 0x10 3x50
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomFailures", alertstate="firing", severity="warning", job="lightloom", instance="a", code="disk_full"}'
            value: 1
      - expr: *firing
        eval_time: 30m

  - name: one deadline is missed between two scrapes, and another is late for a while
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_deadlines_total{job="lightloom", instance="a", outcome="late"}
        values: 0x10 1x50
      - series: lightloom_late_transfers{job="lightloom", instance="a"}
        values: 0x40 1x20
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
      - expr: *firing
        eval_time: 15m
        exp_samples: &late
          - labels: 'ALERTS{alertname="LightloomLate", alertstate="firing", severity="warning", job="lightloom"}'
            value: 1
      - expr: *firing
        eval_time: 30m
      - expr: *firing
        eval_time: 55m
        exp_samples: *late

  - name: of three producers one starves near its quota, and a caller keeps using an old token
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_granted_bytes_total{job="lightloom", instance="a"}
        values: 0+100x60
      - series: lightloom_producer_granted_bytes_total{job="lightloom", instance="a", producer="busy"}
        values: 0+100x60
      - series: lightloom_producer_granted_bytes_total{job="lightloom", instance="a", producer="idle"}
        values: 0x60
      - series: lightloom_producer_granted_bytes_total{job="lightloom", instance="a", producer="lab"}
        values: 0x60
      - series: lightloom_producer_backlog_transfers{job="lightloom", instance="a", producer="busy"}
        values: 5x60
      - series: lightloom_producer_backlog_transfers{job="lightloom", instance="a", producer="idle"}
        values: 0x60
      - series: lightloom_producer_backlog_transfers{job="lightloom", instance="a", producer="lab"}
        values: 95x60
      - series: lightloom_producer_quota_ratio{job="lightloom", instance="a", producer="lab"}
        values: 0.95x60
      - series: lightloom_api_calls_total{job="lightloom", instance="a", status="200"}
        values: 0+9x60
      - series: lightloom_api_calls_total{job="lightloom", instance="a", status="401"}
        values: 0+1x60
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
      - expr: *firing
        eval_time: 40m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomProducerStarved", alertstate="firing", severity="warning", job="lightloom", producer="lab"}'
            value: 1
          - labels: 'ALERTS{alertname="LightloomProducerNearLimit", alertstate="firing", severity="warning", job="lightloom", producer="lab"}'
            value: 1
          - labels: 'ALERTS{alertname="LightloomApiRefusals", alertstate="firing", severity="warning", job="lightloom", status="401"}'
            value: 1

  - name: a drained switch may be down, but not stay drained for more than a day
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_switch_reachable{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_switch_up{job="lightloom", instance="a", switch="east"}
        values: 0x60
      - series: lightloom_adapter_errors_total{job="lightloom", instance="a"}
        values: 0+60x60
      - series: lightloom_drained_seconds{job="lightloom", instance="a", kind="switch", name="east"}
        values: 84600+60x60
    promql_expr_test:
      - expr: *firing
        eval_time: 30m
      - expr: *firing
        eval_time: 40m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomLongDrain", alertstate="firing", severity="warning", job="lightloom", kind="switch", name="east"}'
            value: 1

  - name: a copy expires, and a later run mends it
    interval: 1m
    input_series:
      - series: up{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_leader{job="lightloom", instance="a"}
        values: 1x60
      - series: lightloom_failed_copies{job="lightloom", instance="a", outcome="expired"}
        values: 0x10 1x20 0x30
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - labels: 'ALERTS{alertname="LightloomCopyFailed", alertstate="firing", severity="warning", job="lightloom", outcome="expired"}'
            value: 1
      - expr: *firing
        eval_time: 40m
