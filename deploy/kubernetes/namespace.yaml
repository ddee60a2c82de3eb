apiVersion: v1
kind: Namespace
metadata:
  name: rcp
  labels:
    # No lower level allows the node's network, or these capabilities.
    pod-security.kubernetes.io/enforce: privileged
