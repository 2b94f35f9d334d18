apiVersion: apps/v1
kind: Deployment
metadata:
  name: s3
spec:
  replicas: 1
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: { app.kubernetes.io/name: s3 }
  template:
    metadata:
      labels: { app.kubernetes.io/name: s3, app.kubernetes.io/part-of: regrow }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # The most that requests under way get. An idle gateway stops at once.
      terminationGracePeriodSeconds: 300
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
            matchLabels: { app.kubernetes.io/name: s3 }
      containers:
        - name: gateway
          image: regrow
          args: [s3-gateway]
          env:
            - name: NAMESPACE
              valueFrom: { fieldRef: { fieldPath: metadata.namespace } }
            - name: REGROW_ENDPOINT
              value: coordinator-0.coordinator.$(NAMESPACE).svc:7400,coordinator-1.coordinator.$(NAMESPACE).svc:7400
            - { name: REGROW_SECRET_FILE, value: /etc/regrow/secret/secrets }
            - { name: REGROW_LISTEN, value: "[::]:7402" }
            - { name: REGROW_HTTP, value: "[::]:7403" }
            # The grace period is the limit.
            - { name: REGROW_STOP_TIMEOUT, value: 1h }
          ports:
            - { name: s3, containerPort: 7402 }
            - { name: http, containerPort: 7403 }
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
          # Requests still arrive until every proxy has heard that the pod is going.
          lifecycle:
            preStop:
              exec: { command: [sleep, "5"] }
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { cpu: "2", memory: 1Gi }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: secret, mountPath: /etc/regrow/secret, readOnly: true }
      volumes:
        - name: secret
          secret: { secretName: regrow-cluster, defaultMode: 288 } # 0440
---
apiVersion: v1
kind: Service
metadata:
  name: s3
spec:
  selector: { app.kubernetes.io/name: s3 }
  ports:
    - { name: s3, port: 7402, targetPort: s3 }
---
# Apart from `s3`, which may be made public.
apiVersion: v1
kind: Service
metadata:
  name: s3-metrics
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: s3 }
  ports:
    - { name: http, port: 7403, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: s3
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app.kubernetes.io/name: s3 }
