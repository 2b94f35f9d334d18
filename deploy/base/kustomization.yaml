# Everything but the metadata store, which an overlay adds as a component.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - namespace.yaml
  - admission-policy.yaml
  - network-policies.yaml
  - steward.yaml
  - coordinator.yaml
  - storage.yaml
  - s3.yaml
