# For nine hosts or more, best in three zones.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: regrow
# The admission policy goes in before an update can begin.
sortOptions: { order: fifo }
resources:
  - ../../base
components:
  - ../../components/redis # or ../../components/external-redis, or ../../components/postgres
  - ../../components/tls
images:
  # Where you pushed the image.
  - { name: regrow, newName: registry.example.com/regrow, newTag: 0.2.0 }
replicas:
  - { name: storage, count: 9 }
  - { name: s3, count: 2 }
patches:
  - target: { kind: StatefulSet|Deployment, name: coordinator|redis|s3 }
    path: spread.yaml
  - target: { kind: StatefulSet, name: storage }
    path: spread-storage.yaml
  - target: { kind: StatefulSet, name: storage }
    patch: |
      - op: replace
        path: /spec/volumeClaimTemplates/0/spec/resources/requests/storage
        value: 1Ti
  - target: { kind: StatefulSet, name: redis }
    patch: |
      - op: replace
        path: /spec/volumeClaimTemplates/0/spec/resources/requests/storage
        value: 20Gi
  - target: { kind: Deployment, name: s3 }
    patch: |
      # The gateway's public name, under which BUCKET.NAME is a bucket.
      - op: add
        path: /spec/template/spec/containers/0/env/-
        value: { name: REGROW_DOMAIN, value: s3.example.com }
