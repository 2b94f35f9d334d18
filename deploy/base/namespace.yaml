apiVersion: v1
kind: Namespace
metadata:
  name: regrow
  labels:
    pod-security.kubernetes.io/enforce: restricted
    # Brings it under admission-policy.yaml.
    regrow/stewarded: "true"
