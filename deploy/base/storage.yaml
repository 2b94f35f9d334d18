apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: storage
spec:
  # One more than the default code's six chunks, so that a lost one has somewhere to go.
  replicas: 7
  serviceName: storage
  # In order, one pod with a broken disk would keep all after it from starting.
  podManagementPolicy: Parallel
  # Without the partition, Kubernetes may make a pod again from the old template during an update.
  updateStrategy: { type: RollingUpdate, rollingUpdate: { partition: 0 } }
  # As long as a DNS cache may keep a pod's old address.
  minReadySeconds: 30
  selector:
    matchLabels: { app.kubernetes.io/name: storage }
  template:
    metadata:
      labels: { app.kubernetes.io/name: storage, app.kubernetes.io/part-of: regrow }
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
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: storage }
      containers:
        - name: node
          image: regrow
          args: [storage-node]
          env:
            - name: NAMESPACE
              valueFrom: { fieldRef: { fieldPath: metadata.namespace } }
            - name: POD
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
            - name: REGROW_ENDPOINT
              value: coordinator-0.coordinator.$(NAMESPACE).svc:7400,coordinator-1.coordinator.$(NAMESPACE).svc:7400
            - { name: REGROW_SECRET_FILE, value: /etc/regrow/secret/secrets }
            # Below the volume's root, which has lost+found.
            - { name: REGROW_DIR, value: /data/node }
            - { name: REGROW_LISTEN, value: "[::]:7410" }
            - { name: REGROW_HTTP, value: "[::]:7411" }
            - { name: REGROW_ADVERTISE, value: "$(POD).storage.$(NAMESPACE).svc:7410" }
            - name: REGROW_HOST
              valueFrom: { fieldRef: { fieldPath: spec.nodeName } }
            # Kubernetes 1.35 and later copy this label from the host. Before that it is empty.
            - name: REGROW_ZONE
              valueFrom:
                fieldRef: { fieldPath: "metadata.labels['topology.kubernetes.io/zone']" }
          ports:
            - { name: grpc, containerPort: 7410 }
            - { name: http, containerPort: 7411 }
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
            limits: { cpu: "2", memory: 2Gi }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: secret, mountPath: /etc/regrow/secret, readOnly: true }
            - { name: data, mountPath: /data }
        - name: agent
          image: regrow
          args: [repair-agent]
          env:
            - name: NAMESPACE
              valueFrom: { fieldRef: { fieldPath: metadata.namespace } }
            - name: REGROW_ENDPOINT
              value: coordinator-0.coordinator.$(NAMESPACE).svc:7400,coordinator-1.coordinator.$(NAMESPACE).svc:7400
            - { name: REGROW_SECRET_FILE, value: /etc/regrow/secret/secrets }
            - { name: REGROW_DIR, value: /data/node }
            - { name: REGROW_HTTP, value: "[::]:7412" }
          ports:
            - { name: agent-http, containerPort: 7412 }
          startupProbe:
            httpGet: { path: /healthz, port: agent-http }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: agent-http }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: agent-http }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: 100m, memory: 256Mi }
            limits: { cpu: "2", memory: 1Gi }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: secret, mountPath: /etc/regrow/secret, readOnly: true }
            # Only for the node's socket.
            - { name: data, mountPath: /data, readOnly: true }
      volumes:
        - name: secret
          secret: { secretName: regrow-cluster, defaultMode: 288 } # 0440
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 2Gi }
---
# A node has its name before it is ready: it serves reads during its audit, and `regrow recover`.
apiVersion: v1
kind: Service
metadata:
  name: storage
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: storage }
  ports:
    - { name: grpc, port: 7410, targetPort: grpc }
    - { name: http, port: 7411, targetPort: http }
    - { name: agent-http, port: 7412, targetPort: agent-http }
---
# With no number, a budget lets no ready pod go. The steward gives it one while the data can spare a pod.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: storage
spec:
  unhealthyPodEvictionPolicy: IfHealthyBudget
  selector:
    matchLabels: { app.kubernetes.io/name: storage }
