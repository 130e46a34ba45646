# For `promtool test rules`. Each case has a time at which the alert must be quiet, and one at which it must fire.

rule_files: [../../deploy/alerts.yaml]

tests:
  - name: a missed scrape is no alarm, and a minute of them is
    interval: 1m
    input_series:
      - {series: 'up{job="redoubt", instance="a"}', values: 1 0 1 0x5}
      - {series: 'up{job="other", instance="b"}', values: 0x8}
    alert_rule_test:
      - {alertname: RedoubtNodeDown, eval_time: 1m}
      - alertname: RedoubtNodeDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, job: redoubt, instance: a}
            exp_annotations: {summary: "a does not answer Prometheus."}

  - name: an election is no alarm, and a lost majority is
    interval: 1m
    input_series:
      - {series: 'redoubt_ready{instance="a"}', values: 1 0 1 0x5}
    alert_rule_test:
      - {alertname: RedoubtNodeNotServing, eval_time: 1m}
      - alertname: RedoubtNodeNotServing
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "a runs, but cannot serve clients."}

  - name: ownerless segments count once, however many nodes see them
    interval: 1m
    input_series:
      - {series: 'redoubt_segments_ownerless{instance="a"}', values: 0x2 7x5}
      - {series: 'redoubt_segments_ownerless{instance="b"}', values: 0x2 7x5}
    alert_rule_test:
      - {alertname: RedoubtSegmentsUnavailable, eval_time: 2m}
      - alertname: RedoubtSegmentsUnavailable
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "7 segments have no usable replica, so their keys cannot be read."}

  - name: damaged segments add up over their owners
    interval: 1m
    input_series:
      - {series: 'redoubt_segments{instance="a", state="damaged"}', values: 0x2 1x5}
      - {series: 'redoubt_segments{instance="b", state="damaged"}', values: 0x2 2x5}
      - {series: 'redoubt_segments{instance="b", state="ready"}', values: 80x8}
    alert_rule_test:
      - {alertname: RedoubtSegmentsUnavailable, eval_time: 2m}
      - alertname: RedoubtSegmentsUnavailable
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "3 segments have no usable replica, so their keys cannot be read."}

  - name: one failover and failed WATCHes are no alarm, and steady errors are
    interval: 1m
    input_series:
      - {series: 'redoubt_transactions_failed_total{instance="a", cause="unavailable"}', values: 0 50x9 50+5x10}
      - {series: 'redoubt_transactions_failed_total{instance="a", cause="watch"}', values: 0+100x20}
    alert_rule_test:
      - {alertname: RedoubtRequestsFailing, eval_time: 6m}
      - alertname: RedoubtRequestsFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "Clients of a keep getting errors that are not their own fault."}

  - name: a full disk
    interval: 1m
    input_series:
      - {series: 'redoubt_disk_full{instance="a"}', values: 0x2 1x5}
    alert_rule_test:
      - {alertname: RedoubtDiskFull, eval_time: 2m}
      - alertname: RedoubtDiskFull
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "a refuses writes, because its disk is full."}

  - name: only the disk that will reach its reserve soon
    interval: 1m
    input_series:
      - {series: 'redoubt_disk_free_bytes{instance="a"}', values: 4000-10x60}
      - {series: 'redoubt_disk_free_bytes{instance="b"}', values: 4000-1x60}
      - {series: 'redoubt_disk_reserve_bytes{instance="a"}', values: 500x60}
      - {series: 'redoubt_disk_reserve_bytes{instance="b"}', values: 500x60}
    alert_rule_test:
      - {alertname: RedoubtDiskFilling, eval_time: 20m}
      - alertname: RedoubtDiskFilling
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "At this rate the disk of a is full within six hours."}

  - name: only the store that stays unhealthy, and once
    interval: 1m
    input_series:
      - {series: 'redoubt_cluster_healthy{cluster="x", instance="a"}', values: 0x20}
      - {series: 'redoubt_cluster_healthy{cluster="x", instance="b"}', values: 0x20}
      - {series: 'redoubt_cluster_healthy{cluster="y", instance="c"}', values: 0x5 1x15}
    alert_rule_test:
      - {alertname: RedoubtDegraded, eval_time: 10m}
      - alertname: RedoubtDegraded
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, cluster: x}
            exp_annotations: {summary: "The store has not been healthy for 15 minutes. A further failure may stop it."}

  - name: a replica that is down is not also called slow
    interval: 1m
    input_series:
      - {series: 'redoubt_replication_lagging_segments{instance="a", member="n2"}', values: 3x15}
      - {series: 'redoubt_replication_lagging_segments{instance="a", member="n3"}', values: 85x15}
      - {series: 'redoubt_member_up{instance="a", member="n2"}', values: 1x15}
      - {series: 'redoubt_member_up{instance="a", member="n3"}', values: 0x15}
    alert_rule_test:
      - {alertname: RedoubtReplicaLagging, eval_time: 5m}
      - alertname: RedoubtReplicaLagging
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, member: n2}
            exp_annotations: {summary: "n2 is up, but does not keep up with a."}

  - name: the third fence in half an hour
    interval: 1m
    input_series:
      - {series: 'redoubt_own_fences_total{instance="a"}', values: 0x30 1 2x5 3x5}
    alert_rule_test:
      - {alertname: RedoubtNodeFlapping, eval_time: 35m}
      - alertname: RedoubtNodeFlapping
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a is fenced again and again."}

  - name: more changes than a rolling restart of five makes
    interval: 1m
    input_series:
      - {series: 'redoubt_leader_changes_total{instance="a"}', values: 0x30 1+1x10}
    alert_rule_test:
      - {alertname: RedoubtLeaderFlapping, eval_time: 35m}
      - alertname: RedoubtLeaderFlapping
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The leader has changed more often than a rolling restart explains."}

  - name: only the stage whose tail is slow
    interval: 1m
    input_series:
      - {series: 'redoubt_commit_stage_seconds_bucket{instance="a", stage="replicate", le="0.1"}', values: 0+90x20}
      - {series: 'redoubt_commit_stage_seconds_bucket{instance="a", stage="replicate", le="0.25"}', values: 0+100x20}
      - {series: 'redoubt_commit_stage_seconds_bucket{instance="a", stage="replicate", le="+Inf"}', values: 0+100x20}
      - {series: 'redoubt_commit_stage_seconds_bucket{instance="a", stage="decide", le="0.1"}', values: 0+100x20}
      - {series: 'redoubt_commit_stage_seconds_bucket{instance="a", stage="decide", le="+Inf"}', values: 0+100x20}
    alert_rule_test:
      - {alertname: RedoubtCommitsSlow, eval_time: 5m}
      - alertname: RedoubtCommitsSlow
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, stage: replicate}
            exp_annotations: {summary: "On a the stage replicate often takes over 100 ms."}

  - name: one failed image is no alarm, and a run of them is
    interval: 1m
    input_series:
      - {series: 'redoubt_checkpoints_failed_total{instance="a"}', values: 0 1x14 2+1x15}
    alert_rule_test:
      - {alertname: RedoubtCheckpointsFailing, eval_time: 12m}
      - alertname: RedoubtCheckpointsFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a cannot write images, so its logs grow."}

  - name: damage is told of even when it has been mended
    interval: 1m
    input_series:
      - {series: 'redoubt_damaged_copies{instance="a"}', values: 0x2 1 0x20}
    alert_rule_test:
      - {alertname: RedoubtCopyDamaged, eval_time: 2m}
      - alertname: RedoubtCopyDamaged
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a has found damaged data on its disk."}

  - name: nine tenths of the limit
    interval: 1m
    input_series:
      - {series: 'redoubt_clients{instance="a"}', values: 90x9 91x10}
      - {series: 'redoubt_clients_limit{instance="a"}', values: 100x20}
    alert_rule_test:
      - {alertname: RedoubtClientsNearLimit, eval_time: 9m}
      - alertname: RedoubtClientsNearLimit
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a has over 90% of the clients that it may have."}

  - name: two weeks before the certificate's end, and never without one
    interval: 1m
    input_series:
      - {series: 'redoubt_tls_expiry_timestamp_seconds{instance="a"}', values: 1210200x20}
      - {series: 'redoubt_tls_expiry_timestamp_seconds{instance="b"}', values: 0x20}
    alert_rule_test:
      - {alertname: RedoubtCertificateExpiring, eval_time: 9m}
      - alertname: RedoubtCertificateExpiring
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "The certificate of a expires within two weeks."}
