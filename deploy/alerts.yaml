# Prometheus alert rules. They expect one job named `redoubt`, with every node's --http-port as a target. To
# watch several stores, give each one's targets a label `cluster`. docs/operations.md says what to do about each.

groups:
  - name: redoubt
    rules:
      - alert: RedoubtNodeDown
        expr: up{job="redoubt"} == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} does not answer Prometheus."}

      - alert: RedoubtNodeNotServing
        expr: redoubt_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} runs, but cannot serve clients."}

      - alert: RedoubtSegmentsUnavailable
        expr: >-
          max by (job, cluster) (redoubt_segments_ownerless) > 0
          or sum by (job, cluster) (redoubt_segments{state="damaged"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $value }} segments have no usable replica, so their keys cannot be read."}

      - alert: RedoubtRequestsFailing
        expr: >-
          sum without (cause)
          (rate(redoubt_transactions_failed_total{cause=~"unavailable|outcome_unknown|no_space|no_memory|damaged"}[2m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "Clients of {{ $labels.instance }} keep getting errors that are not their own fault."}

      - alert: RedoubtDiskFull
        expr: redoubt_disk_full == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} refuses writes, because its disk is full."}

      - alert: RedoubtDiskFilling
        expr: predict_linear(redoubt_disk_free_bytes[1h], 6 * 3600) < redoubt_disk_reserve_bytes
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "At this rate the disk of {{ $labels.instance }} is full within six hours."}

      - alert: RedoubtDegraded
        expr: min by (job, cluster) (redoubt_cluster_healthy) == 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "The store has not been healthy for 15 minutes. A further failure may stop it."}

      - alert: RedoubtReplicaLagging
        expr: redoubt_replication_lagging_segments > 0 and redoubt_member_up == 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.member }} is up, but does not keep up with {{ $labels.instance }}."}

      - alert: RedoubtNodeFlapping
        expr: increase(redoubt_own_fences_total[30m]) > 2.5
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} is fenced again and again."}

      - alert: RedoubtLeaderFlapping
        expr: max by (job, cluster) (increase(redoubt_leader_changes_total[30m])) > 6.5
        labels: {severity: warning}
        annotations: {summary: "The leader has changed more often than a rolling restart explains."}

      - alert: RedoubtCommitsSlow
        expr: histogram_quantile(0.99, rate(redoubt_commit_stage_seconds_bucket[5m])) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "On {{ $labels.instance }} the stage {{ $labels.stage }} often takes over 100 ms."}

      - alert: RedoubtCheckpointsFailing
        expr: increase(redoubt_checkpoints_failed_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} cannot write images, so its logs grow."}

      - alert: RedoubtCopyDamaged
        expr: max_over_time(redoubt_damaged_copies[1h]) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} has found damaged data on its disk."}

      - alert: RedoubtClientsNearLimit
        expr: redoubt_clients / redoubt_clients_limit > 0.9
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} has over 90% of the clients that it may have."}

      - alert: RedoubtCertificateExpiring
        expr: (redoubt_tls_expiry_timestamp_seconds > 0) - time() < 14 * 86400
        labels: {severity: warning}
        annotations: {summary: "The certificate of {{ $labels.instance }} expires within two weeks."}
