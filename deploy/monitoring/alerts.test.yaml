# For `promtool test rules`. Two coordinators, a and b, report each cluster: it must alert once,
# and with its own figure. The cluster "calm" is just short of each alert.
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - name: unrecoverable segments
    interval: 1m
    input_series:
      - {
          series: 'regrow_cluster_unrecoverable_segments{cluster_id="ill",instance="a"}',
          values: 3x30,
        }
      - {
          series: 'regrow_cluster_unrecoverable_segments{cluster_id="ill",instance="b"}',
          values: 3x30,
        }
      - {
          series: 'regrow_cluster_unrecoverable_segments{cluster_id="calm",instance="c"}',
          values: 0x30,
        }
    alert_rule_test:
      - eval_time: 30m
        alertname: RegrowDataUnrecoverable
        exp_alerts:
          - exp_labels: { cluster_id: ill, severity: critical }
            exp_annotations:
              summary: "3 segments have too few chunks left to be read."
  - name: segments with nothing to spare
    interval: 1m
    input_series:
      - {
          series: 'regrow_cluster_segments{cluster_id="ill",tolerance="0",instance="a"}',
          values: 7x30,
        }
      - {
          series: 'regrow_cluster_segments{cluster_id="ill",tolerance="0",instance="b"}',
          values: 7x30,
        }
      - {
          series: 'regrow_cluster_segments{cluster_id="calm",tolerance="0",instance="c"}',
          values: 0x30,
        }
      - {
          series: 'regrow_cluster_segments{cluster_id="calm",tolerance="1",instance="c"}',
          values: 9x30,
        }
    alert_rule_test:
      - { eval_time: 4m, alertname: RegrowDataAtRisk }
      - eval_time: 30m
        alertname: RegrowDataAtRisk
        exp_alerts:
          - exp_labels: { cluster_id: ill, severity: critical }
            exp_annotations:
              summary: "7 segments would not survive one more loss."
  - name: lost metadata
    interval: 1m
    input_series:
      - { series: 'regrow_cluster_needs_recovery{cluster_id="ill",instance="a"}', values: 1x30 }
      - { series: 'regrow_cluster_needs_recovery{cluster_id="ill",instance="b"}', values: 1x30 }
      - { series: 'regrow_cluster_needs_recovery{cluster_id="calm",instance="c"}', values: 0x30 }
    alert_rule_test:
      - eval_time: 30m
        alertname: RegrowRecoveryNeeded
        exp_alerts:
          - exp_labels: { cluster_id: ill, severity: critical }
            exp_annotations:
              summary: "The metadata is lost or out of date. Run `regrow recover`."
  - name: a late journal
    interval: 1m
    input_series:
      - {
          series: 'regrow_cluster_journal_lag_seconds{cluster_id="ill",instance="a"}',
          values: 90x30,
        }
      - {
          series: 'regrow_cluster_journal_lag_seconds{cluster_id="ill",instance="b"}',
          values: 90x30,
        }
      - {
          series: 'regrow_cluster_journal_lag_seconds{cluster_id="calm",instance="c"}',
          values: 3x30,
        }
    alert_rule_test:
      - eval_time: 30m
        alertname: RegrowJournalBehind
        exp_alerts:
          - exp_labels: { cluster_id: ill, severity: warning }
            exp_annotations:
              summary: "The nodes' copies of the metadata are behind, so a recovery would lose recent writes."
  - name: a trouble that lasts, once for each kind
    interval: 1m
    input_series:
      - {
          series: 'regrow_cluster_troubles{cluster_id="ill",instance="a",kind="clock"}',
          values: 1x9,
        }
      - {
          series: 'regrow_cluster_troubles{cluster_id="ill",instance="b",kind="clock"}',
          values: 2x9,
        }
      - {
          series: 'regrow_cluster_troubles{cluster_id="ill",instance="a",kind="disk"}',
          values: 0x9,
        }
      - {
          series: 'regrow_cluster_troubles{cluster_id="calm",instance="c",kind="disk"}',
          values: 0x8 1,
        }
    alert_rule_test:
      - eval_time: 9m
        alertname: RegrowTrouble
        exp_alerts:
          - exp_labels: { cluster_id: ill, kind: clock, severity: warning }
            exp_annotations:
              summary: "A fault of kind clock must be mended; `regrow status` names it."
  - name: held repair, but not for maintenance
    interval: 1m
    input_series:
      - { series: 'regrow_cluster_repair_held{cluster_id="ill",instance="a"}', values: 1x30 }
      - { series: 'regrow_cluster_repair_held{cluster_id="ill",instance="b"}', values: 1x30 }
      - { series: 'regrow_cluster_repair_held{cluster_id="calm",instance="c"}', values: 1x30 }
      - { series: 'regrow_cluster_maintenance{cluster_id="ill",instance="a"}', values: 0x30 }
      - { series: 'regrow_cluster_maintenance{cluster_id="ill",instance="b"}', values: 0x30 }
      - { series: 'regrow_cluster_maintenance{cluster_id="calm",instance="c"}', values: 1x30 }
    alert_rule_test:
      - eval_time: 30m
        alertname: RegrowRepairHeld
        exp_alerts:
          - exp_labels: { cluster_id: ill, severity: critical }
            exp_annotations:
              summary: "Many nodes are gone at once, and repair waits for `regrow repair approve`."
  - name: blocked work
    interval: 1m
    input_series:
      - { series: 'regrow_cluster_blocked_segments{cluster_id="ill",instance="a"}', values: 4x30 }
      - { series: 'regrow_cluster_blocked_segments{cluster_id="ill",instance="b"}', values: 4x30 }
      - { series: 'regrow_cluster_blocked_segments{cluster_id="calm",instance="c"}', values: 0x30 }
    alert_rule_test:
      - eval_time: 30m
        alertname: RegrowRepairBlocked
        exp_alerts:
          - exp_labels: { cluster_id: ill, severity: warning }
            exp_annotations:
              summary: "No node can take a chunk of 4 segments."
  - name: stalled repair, but not slow or held repair
    interval: 1m
    input_series:
      - {
          series: 'regrow_cluster_pending_segments{cluster_id="ill",kind="repair",instance="a"}',
          values: 9x30,
        }
      - {
          series: 'regrow_cluster_pending_segments{cluster_id="ill",kind="repair",instance="b"}',
          values: 9x30,
        }
      - {
          series: 'regrow_cluster_pending_segments{cluster_id="calm",kind="repair",instance="c"}',
          values: 9x30,
        }
      - { series: 'regrow_cluster_blocked_segments{cluster_id="ill",instance="a"}', values: 1x30 }
      - { series: 'regrow_cluster_blocked_segments{cluster_id="ill",instance="b"}', values: 1x30 }
      - { series: 'regrow_cluster_blocked_segments{cluster_id="calm",instance="c"}', values: 0x30 }
      - {
          series: 'regrow_cluster_unrecoverable_segments{cluster_id="ill",instance="a"}',
          values: 2x30,
        }
      - {
          series: 'regrow_cluster_unrecoverable_segments{cluster_id="ill",instance="b"}',
          values: 2x30,
        }
      - {
          series: 'regrow_cluster_unrecoverable_segments{cluster_id="calm",instance="c"}',
          values: 0x30,
        }
      - {
          series: 'regrow_cluster_repaired_chunks_total{cluster_id="ill",code="rs",instance="a"}',
          values: 5x30,
        }
      - {
          series: 'regrow_cluster_repaired_chunks_total{cluster_id="ill",code="rs",instance="b"}',
          values: 5x30,
        }
      - {
          series: 'regrow_cluster_repaired_chunks_total{cluster_id="calm",code="rs",instance="c"}',
          values: 5+1x30,
        }
      - {
          series: 'regrow_cluster_pending_segments{cluster_id="held",kind="repair",instance="d"}',
          values: 9x30,
        }
      - { series: 'regrow_cluster_blocked_segments{cluster_id="held",instance="d"}', values: 0x30 }
      - {
          series: 'regrow_cluster_unrecoverable_segments{cluster_id="held",instance="d"}',
          values: 0x30,
        }
      - { series: 'regrow_cluster_repair_held{cluster_id="held",instance="d"}', values: 1x30 }
    alert_rule_test:
      - eval_time: 30m
        alertname: RegrowRepairStalled
        exp_alerts:
          - exp_labels: { cluster_id: ill, severity: warning }
            exp_annotations:
              summary: "6 segments await repair, and none is being repaired."
  - name: silent nodes, but not draining ones
    interval: 1m
    input_series:
      - { series: 'regrow_cluster_nodes{cluster_id="ill",state="dead",instance="a"}', values: 2x30 }
      - { series: 'regrow_cluster_nodes{cluster_id="ill",state="dead",instance="b"}', values: 2x30 }
      - {
          series: 'regrow_cluster_nodes{cluster_id="calm",state="dead",instance="c"}',
          values: 0x30,
        }
      - {
          series: 'regrow_cluster_nodes{cluster_id="ill",state="suspect",instance="a"}',
          values: 1x30,
        }
      - {
          series: 'regrow_cluster_nodes{cluster_id="ill",state="suspect",instance="b"}',
          values: 1x30,
        }
      - {
          series: 'regrow_cluster_nodes{cluster_id="calm",state="draining",instance="c"}',
          values: 1x30,
        }
    alert_rule_test:
      - { eval_time: 4m, alertname: RegrowNodeDown }
      - eval_time: 30m
        alertname: RegrowNodeDown
        exp_alerts:
          - exp_labels: { cluster_id: ill, severity: warning }
            exp_annotations:
              summary: "3 storage nodes do not answer."
  - name: nodes without their agents
    interval: 1m
    input_series:
      - series: 'regrow_cluster_nodes_without_agent{cluster_id="ill",instance="a"}'
        values: 2x30
      - series: 'regrow_cluster_nodes_without_agent{cluster_id="ill",instance="b"}'
        values: 2x30
      - series: 'regrow_cluster_nodes_without_agent{cluster_id="calm",instance="c"}'
        values: 0x30
    alert_rule_test:
      - eval_time: 30m
        alertname: RegrowAgentMissing
        exp_alerts:
          - exp_labels: { cluster_id: ill, severity: warning }
            exp_annotations:
              summary: "2 storage nodes have no repair agent, so no chunk is rebuilt on them."
  - name: a filling node
    interval: 1m
    input_series:
      - {
          series: 'regrow_cluster_fullest_node_ratio{cluster_id="ill",instance="a"}',
          values: 0.9x30,
        }
      - {
          series: 'regrow_cluster_fullest_node_ratio{cluster_id="ill",instance="b"}',
          values: 0.9x30,
        }
      - {
          series: 'regrow_cluster_fullest_node_ratio{cluster_id="calm",instance="c"}',
          values: 0.8x30,
        }
    alert_rule_test:
      - eval_time: 30m
        alertname: RegrowNodeFilling
        exp_alerts:
          - exp_labels: { cluster_id: ill, severity: warning }
            exp_annotations:
              summary: "The fullest node is at 90%."
  - name: a failing disk
    interval: 1m
    input_series:
      - { series: 'regrow_disk_failing{instance="a"}', values: 1x30 }
      - { series: 'regrow_disk_failing{instance="b"}', values: 0x30 }
    alert_rule_test:
      - eval_time: 30m
        alertname: RegrowDiskFailing
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: "Writes to this node's disk fail."
  - name: a late scrub
    interval: 1m
    input_series:
      - { series: 'regrow_scrub_due_timestamp_seconds{instance="a"}', values: 0x30 }
      - { series: 'regrow_scrub_period_seconds{instance="a"}', values: 600x30 }
      - { series: 'regrow_scrub_due_timestamp_seconds{instance="b"}', values: 0x30 }
      - { series: 'regrow_scrub_period_seconds{instance="b"}', values: 3600x30 }
    alert_rule_test:
      - eval_time: 30m
        alertname: RegrowScrubOverdue
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: "This node's scrub is more than a period late."
  - name: the last coordinator goes
    interval: 1m
    input_series:
      - { series: 'regrow_metadata_up{instance="a"}', values: 1x1 stale }
      - { series: 'regrow_metadata_up{instance="b"}', values: 1x15 stale }
    alert_rule_test:
      - { eval_time: 14m, alertname: RegrowNoCoordinator }
      - eval_time: 30m
        alertname: RegrowNoCoordinator
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: "No coordinator can be scraped, so nothing is known of the data."
  - name: one coordinator loses the store
    interval: 1m
    input_series:
      - { series: 'regrow_metadata_up{instance="a"}', values: 0x30 }
      - { series: 'regrow_metadata_up{instance="b"}', values: 1x30 }
    alert_rule_test:
      - eval_time: 30m
        alertname: RegrowMetadataDown
        exp_alerts:
          - exp_labels: { instance: a, severity: critical }
            exp_annotations:
              summary: "This coordinator cannot read the metadata store."
  - name: failed requests, but not users' mistakes
    interval: 1m
    input_series:
      - {
          series: 'regrow_requests_total{instance="a",method="GetObject",code="OK"}',
          values: 0+90x30,
        }
      - {
          series: 'regrow_requests_total{instance="a",method="GetObject",code="UNAVAILABLE"}',
          values: 0+10x30,
        }
      - {
          series: 'regrow_requests_total{instance="b",method="GetObject",code="OK"}',
          values: 0+10x30,
        }
      - {
          series: 'regrow_requests_total{instance="b",method="GetObject",code="NO_SUCH_KEY"}',
          values: 0+90x30,
        }
    alert_rule_test:
      - eval_time: 30m
        alertname: RegrowRequestsFailing
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: "10% of this service's requests fail."
  - name: a service that cannot be scraped, but not another product's
    interval: 1m
    input_series:
      - series: 'up{job="prod/regrow-s3",instance="a"}'
        values: 0x30
      - series: 'up{job="regrow",instance="b"}'
        values: 1x30
      - series: 'up{job="other",instance="c"}'
        values: 0x30
    alert_rule_test:
      - eval_time: 30m
        alertname: RegrowServiceDown
        exp_alerts:
          - exp_labels: { job: prod/regrow-s3, instance: a, severity: warning }
            exp_annotations:
              summary: "Prometheus cannot scrape this service."
  - name: pods that stay unready
    interval: 1m
    input_series:
      - series: 'regrow_pods_wanted{workload="storage"}'
        values: 6x30
      - series: 'regrow_pods_ready{workload="storage"}'
        values: 5x30
      - series: 'regrow_pods_wanted{workload="s3"}'
        values: 2x30
      - series: 'regrow_pods_ready{workload="s3"}'
        values: 2x30
    alert_rule_test:
      - { eval_time: 9m, alertname: RegrowPodsMissing }
      - eval_time: 30m
        alertname: RegrowPodsMissing
        exp_alerts:
          - exp_labels: { workload: storage, severity: warning }
            exp_annotations:
              summary: "Only 5 storage pods are ready, which is fewer than wanted."
  - name: a certificate with 13 days left, but not one with 15
    interval: 1m
    input_series:
      - series: 'regrow_tls_expiry_timestamp_seconds{instance="a",file="tls-cert"}'
        values: 1123200x30
      - series: 'regrow_tls_expiry_timestamp_seconds{instance="a",file="tls-ca"}'
        values: 1296000x30
    alert_rule_test:
      - eval_time: 30m
        alertname: RegrowCertificateExpiring
        exp_alerts:
          - exp_labels: { instance: a, file: tls-cert, severity: warning }
            exp_annotations:
              summary: "A certificate in this service's --tls-cert has 13 days left."
  - name: a lost Redis replica
    interval: 1m
    input_series:
      - series: 'regrow_cluster_redis_replicas{cluster_id="ill",instance="a"}'
        values: 1x30
      - series: 'regrow_cluster_redis_replicas{cluster_id="ill",instance="b"}'
        values: 1x30
      - series: 'regrow_cluster_redis_replicas{cluster_id="calm",instance="c"}'
        values: 2x30
      - series: 'regrow_cluster_redis_replicas_wanted{cluster_id="ill",instance="a"}'
        values: 2x30
      - series: 'regrow_cluster_redis_replicas_wanted{cluster_id="ill",instance="b"}'
        values: 2x30
      - series: 'regrow_cluster_redis_replicas_wanted{cluster_id="calm",instance="c"}'
        values: 2x30
    alert_rule_test:
      - eval_time: 30m
        alertname: RegrowRedisReplicaLost
        exp_alerts:
          - exp_labels: { cluster_id: ill, severity: warning }
            exp_annotations:
              summary: "1 Redis replicas do not follow the primary."
  - name: Redis near its maxmemory
    interval: 1m
    input_series:
      - series: 'regrow_cluster_redis_memory_bytes{cluster_id="ill",instance="a"}'
        values: 85x30
      - series: 'regrow_cluster_redis_memory_bytes{cluster_id="ill",instance="b"}'
        values: 85x30
      - series: 'regrow_cluster_redis_memory_bytes{cluster_id="calm",instance="c"}'
        values: 80x30
      - series: 'regrow_cluster_redis_maxmemory_bytes{cluster_id="ill",instance="a"}'
        values: 100x30
      - series: 'regrow_cluster_redis_maxmemory_bytes{cluster_id="ill",instance="b"}'
        values: 100x30
      - series: 'regrow_cluster_redis_maxmemory_bytes{cluster_id="calm",instance="c"}'
        values: 100x30
    alert_rule_test:
      - eval_time: 30m
        alertname: RegrowRedisFilling
        exp_alerts:
          - exp_labels: { cluster_id: ill, severity: warning }
            exp_annotations:
              summary: "Redis is at 85% of its maxmemory, where puts fail."
