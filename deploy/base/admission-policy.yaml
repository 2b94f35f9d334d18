# The StatefulSet controller asks no disruption budget before it stops a pod. So it may stop none
# here, and the steward evicts each in its turn. People can still delete any pod.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: regrow-steward
spec:
  matchConstraints:
    namespaceSelector:
      matchLabels: { regrow/stewarded: "true" }
    objectSelector:
      matchLabels: { app.kubernetes.io/part-of: regrow }
    resourceRules:
      - { apiGroups: [""], apiVersions: [v1], resources: [pods], operations: [DELETE] }
  matchConditions:
    - name: by-the-controller
      expression: request.userInfo.username == 'system:serviceaccount:kube-system:statefulset-controller'
  validations:
    - expression: oldObject.status.phase != 'Running'
      message: regrow's steward stops this pod once it can be spared; see the log of deployment/steward
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: regrow-steward
spec:
  policyName: regrow-steward
  validationActions: [Deny]
