# In place of components/redis: a PostgreSQL of your own, whose URL is in the Secret regrow-postgres.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - network-policy.yaml
patches:
  - patch: |
      apiVersion: apps/v1
      kind: StatefulSet
      metadata:
        name: coordinator
      spec:
        template:
          spec:
            containers:
              - name: coordinator
                env:
                  - name: REGROW_METADATA
                    valueFrom: { secretKeyRef: { name: regrow-postgres, key: url } }
