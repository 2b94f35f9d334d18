# For kind or minikube: one host, small volumes, no TLS.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: regrow
# The admission policy goes in before an update can begin.
sortOptions: { order: fifo }
resources:
  - ../../base
components:
  - ../../components/redis # or ../../components/external-redis, or ../../components/postgres
images:
  - { name: regrow, newTag: 0.2.0 }
replicas:
  - { name: storage, count: 7 }
patches:
  - target: { kind: StatefulSet|Deployment }
    patch: |
      - op: replace
        path: /spec/template/spec/containers/0/resources/requests
        value: { cpu: 20m, memory: 96Mi }
  - target: { kind: StatefulSet, name: storage|redis }
    patch: |
      - op: replace
        path: /spec/template/spec/containers/1/resources/requests
        value: { cpu: 10m, memory: 64Mi }
  - target: { kind: StatefulSet, name: redis }
    patch: |
      # Half of it is for records, whose AOF must fit the small volume.
      - op: replace
        path: /spec/template/spec/containers/0/resources/limits/memory
        value: 400Mi
