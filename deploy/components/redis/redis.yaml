apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: redis
spec:
  # redis.sh and the Services below count on three.
  replicas: 3
  serviceName: redis
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels: { app.kubernetes.io/name: redis }
  template:
    metadata:
      labels: { app.kubernetes.io/name: redis, app.kubernetes.io/part-of: regrow }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        fsGroup: 999
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: redis }
      # Neither has a liveness probe: Redis answers nothing while it waits for DNS. Sentinel replaces a
      # primary that hangs.
      containers:
        - name: server
          image: redis:7.2-bookworm
          command: [sh, /etc/regrow/scripts/redis.sh, server]
          env:
            - name: NAMESPACE
              valueFrom: { fieldRef: { fieldPath: metadata.namespace } }
            - name: POD
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
            - name: REDISCLI_AUTH
              valueFrom: { secretKeyRef: { name: regrow-redis, key: password } }
            - name: MEMORY_LIMIT
              valueFrom: { resourceFieldRef: { resource: limits.memory } }
          ports:
            - { name: redis, containerPort: 6379 }
          readinessProbe:
            exec: { command: [sh, /etc/regrow/scripts/redis.sh, server-ready] }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: 250m, memory: 1Gi }
            limits: { cpu: "2", memory: 4Gi }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: scripts, mountPath: /etc/regrow/scripts, readOnly: true }
            - { name: data, mountPath: /data }
            - { name: tmp, mountPath: /tmp }
        - name: sentinel
          image: redis:7.2-bookworm
          command: [sh, /etc/regrow/scripts/redis.sh, sentinel]
          env:
            - name: NAMESPACE
              valueFrom: { fieldRef: { fieldPath: metadata.namespace } }
            - name: POD
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
            - name: REDISCLI_AUTH
              valueFrom: { secretKeyRef: { name: regrow-redis, key: password } }
          ports:
            - { name: sentinel, containerPort: 26379 }
          readinessProbe:
            exec: { command: [sh, /etc/regrow/scripts/redis.sh, sentinel-ready] }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: 50m, memory: 32Mi }
            limits: { cpu: "1", memory: 128Mi }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: scripts, mountPath: /etc/regrow/scripts, readOnly: true }
            - { name: data, mountPath: /data }
      volumes:
        - { name: scripts, configMap: { name: redis-scripts } }
        - { name: tmp, emptyDir: { medium: Memory, sizeLimit: 1Mi } }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 1Gi }
---
apiVersion: v1
kind: Service
metadata:
  name: redis
spec:
  clusterIP: None
  selector: { app.kubernetes.io/name: redis }
  ports:
    - { name: redis, port: 6379, targetPort: redis }
    - { name: sentinel, port: 26379, targetPort: sentinel }
---
# A Service for each pod, whose name and address outlast it. A pod's own name vanishes with the pod,
# and Sentinel stalls on a name that it cannot resolve, just when it should fail over.
apiVersion: v1
kind: Service
metadata:
  name: redis-0
spec:
  publishNotReadyAddresses: true
  selector: { statefulset.kubernetes.io/pod-name: redis-0 }
  ports:
    - { name: redis, port: 6379, targetPort: redis }
    - { name: sentinel, port: 26379, targetPort: sentinel }
---
apiVersion: v1
kind: Service
metadata:
  name: redis-1
spec:
  publishNotReadyAddresses: true
  selector: { statefulset.kubernetes.io/pod-name: redis-1 }
  ports:
    - { name: redis, port: 6379, targetPort: redis }
    - { name: sentinel, port: 26379, targetPort: sentinel }
---
apiVersion: v1
kind: Service
metadata:
  name: redis-2
spec:
  publishNotReadyAddresses: true
  selector: { statefulset.kubernetes.io/pod-name: redis-2 }
  ports:
    - { name: redis, port: 6379, targetPort: redis }
    - { name: sentinel, port: 26379, targetPort: sentinel }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: redis
spec:
  maxUnavailable: 1
  # While the primary is down, the replicas are not ready, and are needed most.
  unhealthyPodEvictionPolicy: IfHealthyBudget
  selector:
    matchLabels: { app.kubernetes.io/name: redis }
