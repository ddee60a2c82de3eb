# kubectl apply -k deploy/kubernetes. docs/kubernetes.md says what to set first.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: rcp
resources:
  - namespace.yaml
  - daemonset.yaml
  # Remove these two lines if the cluster has no Prometheus Operator.
  - podmonitor.yaml
  - prometheusrule.yaml
# The ConfigMap's name holds its content's hash, so a change restarts the pods one by one.
configMapGenerator:
  - name: rcp
    files:
      - router.toml
images:
  - name: localhost/rcp
    # Where you have put the image of `cargo xtask image`.
    newName: localhost/rcp
    newTag: 0.1.0
