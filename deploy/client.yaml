# A pod to run `regrow` or the SDK in. The Secret regrow-client gives it REGROW_TOKEN and, for TLS,
# ca.crt and REGROW_TLS_CA=/etc/regrow/ca.crt. See docs/kubernetes.md.
apiVersion: v1
kind: Pod
metadata:
  name: regrow-client
spec:
  automountServiceAccountToken: false
  enableServiceLinks: false
  terminationGracePeriodSeconds: 1
  securityContext:
    runAsNonRoot: true
    seccompProfile: { type: RuntimeDefault }
  containers:
    - name: client
      # As in your overlay.
      image: regrow:0.2.0
      command: [sleep, infinity]
      envFrom:
        - secretRef: { name: regrow-client }
      env:
        - name: REGROW_ENDPOINT
          value: coordinator-0.coordinator.regrow.svc:7400,coordinator-1.coordinator.regrow.svc:7400
        # So that `require("regrow")` finds the SDK.
        - { name: NODE_PATH, value: /opt }
      securityContext:
        allowPrivilegeEscalation: false
        capabilities: { drop: [ALL] }
      volumeMounts:
        - { name: secret, mountPath: /etc/regrow, readOnly: true }
  volumes:
    - name: secret
      secret: { secretName: regrow-client }
