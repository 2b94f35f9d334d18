# Every coordinator exports the same regrow_cluster_* figures, so each rule takes their `max`.
# docs/monitoring.md says what to do about each alert.
groups:
  - name: regrow-data
    rules:
      - alert: RegrowDataUnrecoverable
        expr: max by (cluster_id) (regrow_cluster_unrecoverable_segments) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} segments have too few chunks left to be read."
      - alert: RegrowDataAtRisk
        expr: max by (cluster_id) (regrow_cluster_segments{tolerance="0"}) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} segments would not survive one more loss."
      - alert: RegrowRecoveryNeeded
        expr: max by (cluster_id) (regrow_cluster_needs_recovery) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The metadata is lost or out of date. Run `regrow recover`.
      - alert: RegrowJournalBehind
        expr: max by (cluster_id) (regrow_cluster_journal_lag_seconds) > 60
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The nodes' copies of the metadata are behind, so a recovery would lose recent writes.
      - alert: RegrowTrouble
        expr: max by (cluster_id, kind) (regrow_cluster_troubles) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: A fault of kind {{ $labels.kind }} must be mended; `regrow status` names it.

  - name: regrow-repair
    rules:
      - alert: RegrowRepairHeld
        expr: max by (cluster_id) (regrow_cluster_repair_held - regrow_cluster_maintenance) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Many nodes are gone at once, and repair waits for `regrow repair approve`.
      - alert: RegrowRepairBlocked
        expr: max by (cluster_id) (regrow_cluster_blocked_segments) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "No node can take a chunk of {{ $value }} segments."
      - alert: RegrowRepairStalled
        expr: |
          max by (cluster_id) (
            regrow_cluster_pending_segments{kind="repair"}
            - ignoring (kind) (regrow_cluster_blocked_segments + regrow_cluster_unrecoverable_segments)
          ) > 0
          unless max by (cluster_id) (increase(regrow_cluster_repaired_chunks_total[10m])) > 0
          unless max by (cluster_id) (regrow_cluster_repair_held) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} segments await repair, and none is being repaired."

  - name: regrow-nodes
    rules:
      - alert: RegrowNodeDown
        expr: sum by (cluster_id) (max by (cluster_id, state) (regrow_cluster_nodes{state=~"suspect|dead"})) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} storage nodes do not answer."
      - alert: RegrowAgentMissing
        expr: max by (cluster_id) (regrow_cluster_nodes_without_agent) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} storage nodes have no repair agent, so no chunk is rebuilt on them."
      - alert: RegrowNodeFilling
        expr: max by (cluster_id) (regrow_cluster_fullest_node_ratio) > 0.85
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The fullest node is at {{ $value | humanizePercentage }}."
      - alert: RegrowDiskFailing
        expr: regrow_disk_failing > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Writes to this node's disk fail.
      - alert: RegrowScrubOverdue
        expr: time() - regrow_scrub_due_timestamp_seconds > regrow_scrub_period_seconds
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: This node's scrub is more than a period late.

  - name: regrow-services
    rules:
      - alert: RegrowNoCoordinator
        expr: absent(regrow_metadata_up)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No coordinator can be scraped, so nothing is known of the data.
      - alert: RegrowMetadataDown
        expr: regrow_metadata_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: This coordinator cannot read the metadata store.
      - alert: RegrowRequestsFailing
        expr: |
          sum without (method, code) (rate(regrow_requests_total{code=~"INTERNAL|IO_ERROR|UNAVAILABLE|OVERLOADED|TIMEOUT|InternalError|ServiceUnavailable|SlowDown"}[5m]))
          / sum without (method, code) (rate(regrow_requests_total[5m])) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of this service's requests fail."
      - alert: RegrowServiceDown
        expr: up{job=~".*regrow.*"} == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Prometheus cannot scrape this service.
      - alert: RegrowPodsMissing
        expr: regrow_pods_ready < regrow_pods_wanted
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Only {{ $value }} {{ $labels.workload }} pods are ready, which is fewer than wanted."
      - alert: RegrowCertificateExpiring
        expr: (regrow_tls_expiry_timestamp_seconds - time()) / 86400 < 14
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: A certificate in this service's --{{ $labels.file }} has {{ $value | printf "%.0f" }} days left.

  - name: regrow-redis
    rules:
      - alert: RegrowRedisReplicaLost
        expr: max by (cluster_id) (regrow_cluster_redis_replicas_wanted - regrow_cluster_redis_replicas) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} Redis replicas do not follow the primary."
      - alert: RegrowRedisFilling
        expr: max by (cluster_id) (regrow_cluster_redis_memory_bytes / regrow_cluster_redis_maxmemory_bytes) > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Redis is at {{ $value | humanizePercentage }} of its maxmemory, where puts fail."
