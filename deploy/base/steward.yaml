# The steward sets the storage pods' budget by the state of the data, and carries out updates.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: steward
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: steward
rules:
  - { apiGroups: [""], resources: [pods], verbs: [list, delete] }
  - { apiGroups: [""], resources: [pods/eviction], verbs: [create] }
  - { apiGroups: [apps], resources: [statefulsets, deployments], verbs: [list] }
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    resourceNames: [storage]
    verbs: [patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: steward
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: steward }
subjects:
  - { kind: ServiceAccount, name: steward }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: steward
spec:
  replicas: 1
  selector:
    matchLabels: { app.kubernetes.io/name: steward }
  template:
    metadata:
      labels: { app.kubernetes.io/name: steward, app.kubernetes.io/part-of: regrow }
    spec:
      serviceAccountName: steward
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
      containers:
        - name: steward
          image: regrow
          args: [steward]
          env:
            - name: NAMESPACE
              valueFrom: { fieldRef: { fieldPath: metadata.namespace } }
            - name: REGROW_ENDPOINT
              value: coordinator-0.coordinator.$(NAMESPACE).svc:7400,coordinator-1.coordinator.$(NAMESPACE).svc:7400
            - { name: REGROW_SECRET_FILE, value: /etc/regrow/secret/secrets }
            - { name: REGROW_HTTP, value: "[::]:7404" }
          ports:
            - { name: http, containerPort: 7404 }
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
            requests: { cpu: 50m, memory: 128Mi }
            limits: { cpu: "1", memory: 512Mi }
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
  name: steward
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: steward }
  ports:
    - { name: http, port: 7404, targetPort: http }
