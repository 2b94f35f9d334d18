# TLS on every link, from the Secret regrow-tls. List it after the Redis component.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - path: volume.yaml
    target: { kind: StatefulSet|Deployment }
  - path: first-container.yaml
    target: { name: coordinator|storage|s3|steward, kind: StatefulSet|Deployment }
  - path: agent.yaml
    target: { name: storage, kind: StatefulSet }
  - path: redis.yaml
    target: { name: redis, kind: StatefulSet }
  - patch: |
      - op: add
        path: /spec/template/spec/containers/0/env/-
        value: { name: REGROW_METADATA_TLS_CA, value: /etc/regrow/tls/redis-ca.crt }
    target: { name: coordinator, kind: StatefulSet }
