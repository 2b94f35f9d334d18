# Coordinators keep no state. They are a StatefulSet for its names: a client that lists both turns
# to the other as soon as one fails, where behind one Service it would wait out a dead connection.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: coordinator
spec:
  replicas: 2
  serviceName: coordinator
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels: { app.kubernetes.io/name: coordinator }
  template:
    metadata:
      labels: { app.kubernetes.io/name: coordinator, app.kubernetes.io/part-of: regrow }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      # It holds nothing, so it leaves a dead host without the usual wait of five minutes.
      tolerations:
        - { key: node.kubernetes.io/unreachable, effect: NoExecute, tolerationSeconds: 30 }
        - { key: node.kubernetes.io/not-ready, effect: NoExecute, tolerationSeconds: 30 }
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: coordinator }
      containers:
        - name: coordinator
          image: regrow
          args: [coordinator]
          env:
            - { name: REGROW_LISTEN, value: "[::]:7400" }
            - { name: REGROW_HTTP, value: "[::]:7401" }
            - { name: REGROW_SECRET_FILE, value: /etc/regrow/secret/secrets }
            - { name: REGROW_MASTER_KEY_FILE, value: /etc/regrow/master-key/keys }
            # For regrow-admin.
            - { name: REGROW_ENDPOINT, value: "localhost:7400" }
          ports:
            - { name: grpc, containerPort: 7400 }
            - { name: http, containerPort: 7401 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { cpu: "2", memory: 1Gi }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: secret, mountPath: /etc/regrow/secret, readOnly: true }
            - { name: master-key, mountPath: /etc/regrow/master-key, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: secret
          secret: { secretName: regrow-cluster, defaultMode: 288 } # 0440
        # Optional, so that a cluster whose secrets lack it starts, and serves all that is not encrypted.
        - name: master-key
          secret: { secretName: regrow-master-key, defaultMode: 288, optional: true }
        - { name: tmp, emptyDir: {} }
---
apiVersion: v1
kind: Service
metadata:
  name: coordinator
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: coordinator }
  ports:
    - { name: grpc, port: 7400, targetPort: grpc }
    - { name: http, port: 7401, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: coordinator
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app.kubernetes.io/name: coordinator }
