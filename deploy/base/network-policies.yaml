# Nothing is allowed but DNS and what the other policies name. Another namespace gets in by the
# label regrow/client=true, or to the metrics by regrow/monitor=true.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: default
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
  egress:
    # To any address: a node-local DNS cache is not a pod that a selector could name.
    - ports: [{ port: 53, protocol: UDP }, { port: 53, protocol: TCP }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: coordinator
spec:
  podSelector: { matchLabels: { app.kubernetes.io/name: coordinator } }
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: { matchLabels: { app.kubernetes.io/name: storage } }
        - podSelector: { matchLabels: { app.kubernetes.io/name: s3 } }
        - podSelector: { matchLabels: { app.kubernetes.io/name: steward } }
        - namespaceSelector: { matchLabels: { regrow/client: "true" } }
      ports: [{ port: 7400 }]
    - from:
        - namespaceSelector: { matchLabels: { regrow/client: "true" } }
        - namespaceSelector: { matchLabels: { regrow/monitor: "true" } }
      ports: [{ port: 7401 }]
  egress:
    - to:
        - podSelector: { matchLabels: { app.kubernetes.io/name: storage } }
      ports: [{ port: 7410 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: storage
spec:
  podSelector: { matchLabels: { app.kubernetes.io/name: storage } }
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: { matchLabels: { app.kubernetes.io/name: coordinator } }
        - podSelector: { matchLabels: { app.kubernetes.io/name: storage } }
        - podSelector: { matchLabels: { app.kubernetes.io/name: s3 } }
        - namespaceSelector: { matchLabels: { regrow/client: "true" } }
      ports: [{ port: 7410 }]
    - from:
        - namespaceSelector: { matchLabels: { regrow/monitor: "true" } }
      ports: [{ port: 7411 }, { port: 7412 }]
  egress:
    - to:
        - podSelector: { matchLabels: { app.kubernetes.io/name: coordinator } }
      ports: [{ port: 7400 }]
    - to:
        - podSelector: { matchLabels: { app.kubernetes.io/name: storage } }
      ports: [{ port: 7410 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: s3
spec:
  podSelector: { matchLabels: { app.kubernetes.io/name: s3 } }
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector: { matchLabels: { regrow/client: "true" } }
      ports: [{ port: 7402 }]
    - from:
        - namespaceSelector: { matchLabels: { regrow/monitor: "true" } }
      ports: [{ port: 7403 }]
  egress:
    - to:
        - podSelector: { matchLabels: { app.kubernetes.io/name: coordinator } }
      ports: [{ port: 7400 }]
    - to:
        - podSelector: { matchLabels: { app.kubernetes.io/name: storage } }
      ports: [{ port: 7410 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: steward
spec:
  podSelector: { matchLabels: { app.kubernetes.io/name: steward } }
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector: { matchLabels: { regrow/monitor: "true" } }
      ports: [{ port: 7404 }]
  egress:
    - to:
        - podSelector: { matchLabels: { app.kubernetes.io/name: coordinator } }
      ports: [{ port: 7400 }]
    # The API server, at the ports that the common distributions use. No selector can name it.
    - ports: [{ port: 443 }, { port: 6443 }, { port: 8443 }, { port: 16443 }]
