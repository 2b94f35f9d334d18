apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: coordinator-to-postgres
spec:
  podSelector: { matchLabels: { app.kubernetes.io/name: coordinator } }
  policyTypes: [Egress]
  egress:
    # PostgreSQL, and PgBouncer.
    - ports: [{ port: 5432 }, { port: 6432 }]
