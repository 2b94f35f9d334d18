# For the Prometheus Operator, and the overlay `production`. Without TLS, delete scheme and tlsConfig.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: regrow
  namespace: regrow
spec:
  selector:
    matchLabels: { app.kubernetes.io/part-of: regrow }
  podMetricsEndpoints:
    - port: http
      scheme: https
      # All pods have one certificate, which bears this name and no pod's address.
      tlsConfig: &tls
        serverName: coordinator.regrow.svc
        ca:
          secret: { name: regrow-tls, key: ca.crt }
    - port: agent-http
      scheme: https
      tlsConfig: *tls
