# No two pods of this workload share a host. Zones are only preferred: a hard limit on skew would strand
# a pod whose volume is in a zone that has become the fullest.
- op: add
  path: /spec/template/spec/affinity
  value:
    podAntiAffinity:
      requiredDuringSchedulingIgnoredDuringExecution:
        - topologyKey: kubernetes.io/hostname
- op: copy
  from: /spec/selector
  path: /spec/template/spec/affinity/podAntiAffinity/requiredDuringSchedulingIgnoredDuringExecution/0/labelSelector
- op: replace
  path: /spec/template/spec/topologySpreadConstraints/0/topologyKey
  value: topology.kubernetes.io/zone
