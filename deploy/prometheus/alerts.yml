# Needs rules.yml. A standby uses neither bus nor switch, so those alerts look at the leader alone.
groups:
  - name: lightloom-alerts
    rules:
      - alert: LightloomDown
        expr: up{job=~"lightloom.*"} == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          action: Read the end of its log, and start it again. Exit status 2 means a bad config.

      - alert: LightloomNotScraped
        expr: absent(up{job=~"lightloom.*"})
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Prometheus knows of no Lightloom daemon
          action: List the daemons in a job whose name begins with lightloom.

      - alert: LightloomNoLeader
        expr: count by (job) (up{job=~"lightloom.*"}) unless job:lightloom_leader:sum > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Nothing schedules the transfers of {{ $labels.job }}
          action: Ask each daemon's /readyz for the cause. If they run, it is the store.

      - alert: LightloomSeveralLeaders
        expr: job:lightloom_leader:sum > 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} daemons lead {{ $labels.job }}"
          action: Stop all but one, then give them the same store.url. Separate networks need separate jobs.

      - alert: LightloomStaleTicks
        expr: lightloom_loop_stale == 1
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: The tick loop of {{ $labels.instance }} has stopped
          action: Look for a hung disk or database, then restart the daemon. The backlog is kept.

      - alert: LightloomStoreDown
        expr: lightloom_store_available == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot use its store"
          action: Read the cause at /readyz, then free disk space or bring PostgreSQL back.

      - alert: LightloomBusDown
        expr: lightloom_bus_connected == 0 and on (job, instance) lightloom_leader == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} hears no requests"
          action: Read the cause at /readyz, then check the broker, the login and the certificates.

      - alert: LightloomSwitchDown
        expr: >-
          lightloom_switch_reachable == 0 and on (job, instance) lightloom_leader == 1
          unless on (job, instance) lightloom_drained_seconds{kind="switch", name="switch"}
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} reaches no switch, so no circuit carries anything"
          action: Read the cause at /readyz, then check the switch's management link and login.

      - alert: LightloomOneSwitchDown
        expr: >-
          lightloom_switch_up == 0 and on (job, instance) (lightloom_switch_reachable * lightloom_leader == 1)
          unless on (job, switch) label_replace(lightloom_drained_seconds{kind="switch"}, "switch", "$1", "name", "(.*)")
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} plans around the switch {{ $labels.switch }}"
          action: Read the cause on the live page or with lightloom status, then check its management link and login.

      - alert: LightloomSlowSwitch
        expr: >-
          rate(lightloom_switch_unconfirmed_ticks_total[5m])
          > ignoring (switch) group_left 0.05 * rate(lightloom_ticks_total[5m])
          and lightloom_switch_up == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The switch {{ $labels.switch }} of {{ $labels.job }} often answers too late for its tick"
          action: Compare lightloom_switch_change_seconds_total with the tick. Lengthen network.tick, or mend the switch.

      - alert: LightloomSwitchErrors
        expr: >-
          sum by (job) (rate(lightloom_adapter_errors_total[5m])) > 0
          unless on (job) lightloom_drained_seconds{kind="switch"}
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Calls to the switch of {{ $labels.job }} keep failing
          action: Find the refusals and time-outs in the log. Compare the ports in the config with the cabling.

      - alert: LightloomDeadPorts
        expr: lightloom_dead_ports > 0 and on (job, instance) lightloom_leader == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} has dead ports: {{ $value }}"
          action: Find them on the live page, and check their fibres. The daemon tries them again by itself.

      - alert: LightloomDeadChannels
        expr: lightloom_dead_channels > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} has dead channels: {{ $value }}"
          action: Find their fibres on the live page, and check both ends. The daemon tries them again by itself.

      - alert: LightloomSilentMovers
        expr: lightloom_silent_movers > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} has silent movers: {{ $value }}"
          action: Find the nodes on the live page, and restart their movers. Until then they get no circuits.

      - alert: LightloomFailures
        expr: increase(lightloom_failures_total[15m]) > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: File transfers of {{ $labels.job }} failed with {{ $labels.code }}
          action: Read the causes under failures in /api/v1/state, mend them, and copy again.

      - alert: LightloomStalls
        expr: increase(lightloom_stalls_total[15m]) > 0
        for: 20m
        labels: { severity: warning }
        annotations:
          summary: Transfers of {{ $labels.job }} keep stalling
          action: Read the reason in their status, then check their source files and the movers' peers.

      - alert: LightloomSecondDaemon
        expr: lightloom_bus_problem{cause="second_daemon"} == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} shares its prefix with a daemon on another store"
          action: Stop one, or give them one store.url or two values of bus.prefix.

      - alert: LightloomBrokerLimits
        expr: lightloom_bus_problem{cause!~"second_daemon|no_retain"} == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The broker of {{ $labels.job }} does not take all that it is sent: {{ $labels.cause }}"
          action: Run lightloom status, which names the cause and the remedy.

      - alert: LightloomTickOverruns
        expr: job:lightloom_tick_overruns:ratio5m > 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} misses {{ $value | humanizePercentage }} of its ticks"
          action: Lengthen network.tick. If lightloom_tick_duration_seconds is well below it, the switch is the slow part.

      - alert: LightloomBacklogGrowing
        expr: |
          # One burst lifts the mean for 20 minutes at most, and a minute's work is no backlog.
          avg_over_time(job:lightloom_backlog_bytes:max[10m])
            > avg_over_time(job:lightloom_backlog_bytes:max[10m] offset 10m)
          and job:lightloom_backlog_bytes:max > 60 * job:lightloom_delivered_bytes:rate5m
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: The backlog of {{ $labels.job }} has grown for half an hour
          action: Find the full or drained nodes on the live page. Give them ports, or slow their producers.

      - alert: LightloomStarvation
        expr: max by (job) (lightloom_oldest_transfer_age_seconds) > 3600
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A transfer of {{ $labels.job }} is unfinished after more than an hour
          action: Read its reason on the live page. If others always go first, reweight it, or set scheduler.ageing or scheduler.fair_share.

      - alert: LightloomLate
        expr: >-
          max by (job) (lightloom_late_transfers) > 0
          or sum by (job) (increase(lightloom_deadlines_total{outcome="late"}[10m])) > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} cannot keep a deadline that it promised"
          action: Read the cause in the log or with lightloom status. Mend the node, port or mover that it names.

      - alert: LightloomRejections
        expr: sum by (job, code) (rate(lightloom_rejections_total[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} keeps rejecting requests as {{ $labels.code }}"
          action: Read the message in the producers' rejected events. For backlog_full, slow them or raise the limit.

      - alert: LightloomProducerStarved
        expr: >-
          max by (job, producer) (lightloom_producer_backlog_transfers) > 0
          and sum by (job, producer) (rate(lightloom_producer_granted_bytes_total[5m])) == 0
          and on (job) sum by (job) (rate(lightloom_granted_bytes_total[5m])) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.producer }} has had nothing of {{ $labels.job }} for half an hour, while others have"
          action: Read the reason in its transfers' status. If others always go first, set scheduler.fair_share.

      - alert: LightloomProducerNearLimit
        expr: max by (job, producer) (lightloom_producer_quota_ratio) > 0.9
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.producer }} uses {{ $value | humanizePercentage }} of its quota on {{ $labels.job }}"
          action: See what waits with lightloom list --owner. Slow the producer, or raise its limit.

      - alert: LightloomLongDrain
        expr: max by (job, kind, name) (lightloom_drained_seconds) > 86400
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A {{ $labels.kind }} of {{ $labels.job }} at {{ $labels.name }} has been drained for over a day"
          action: Read who drained it and why with lightloom status. If the work is done, run lightloom undrain.

      - alert: LightloomApiRefusals
        expr: sum by (job, status) (rate(lightloom_api_calls_total{status=~"401|403|429|500"}[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The API of {{ $labels.job }} keeps answering {{ $labels.status }}"
          action: For 401 or 403, look for a caller with an old login. For 429, slow it. For 500, read the log.

      - alert: LightloomReloadFailed
        expr: lightloom_config_last_reload_successful == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refused its new config, and runs the old one"
          action: Read the cause on the live page, mend the file and reload. A restart would fail on a bad file.

      - alert: LightloomPolicyFailed
        expr: lightloom_policy_failed == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "The policy of {{ $labels.instance }} has failed, and hdf stands in"
          action: Read the line at fault in the log, mend the policy and restart. No transfer is lost.

      - alert: LightloomCopyFailed
        expr: max by (job, outcome) (lightloom_failed_copies) > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "A copy through {{ $labels.job }} ended as {{ $labels.outcome }}, and no later run has mended it"
          action: Read the cause with lightloom list --runs or on the live page. Mend it, and run the copy again.
