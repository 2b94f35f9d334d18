# One storage pod to a host, while there are hosts enough. As a strict rule it would leave a dead
# host's pod pending for ever. regrow itself keeps a segment's chunks on different hosts.
- op: add
  path: /spec/template/spec/affinity
  value:
    podAntiAffinity:
      preferredDuringSchedulingIgnoredDuringExecution:
        - weight: 100
          podAffinityTerm:
            topologyKey: kubernetes.io/hostname
            labelSelector:
              matchLabels: { app.kubernetes.io/name: storage }
- op: add
  path: /spec/template/spec/topologySpreadConstraints/-
  value:
    topologyKey: topology.kubernetes.io/zone
    maxSkew: 1
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels: { app.kubernetes.io/name: storage }
