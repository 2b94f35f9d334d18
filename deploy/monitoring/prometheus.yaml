# For a Prometheus in the cluster that may list and watch the pods of the namespace regrow, and the
# overlay `production`. Put deploy/secrets/ca.crt beside it. Without TLS, delete scheme and tls_config.
rule_files: [alerts.yaml]
scrape_configs:
  - job_name: regrow
    scheme: https
    # All pods have one certificate, which bears this name and no pod's address.
    tls_config: { ca_file: ca.crt, server_name: coordinator.regrow.svc }
    kubernetes_sd_configs:
      - role: pod
        namespaces: { names: [regrow] }
    relabel_configs:
      - {
          source_labels: [__meta_kubernetes_pod_container_port_name],
          regex: http|agent-http,
          action: keep,
        }
      - { source_labels: [__meta_kubernetes_pod_name], target_label: pod }
      - { source_labels: [__meta_kubernetes_pod_container_name], target_label: container }
