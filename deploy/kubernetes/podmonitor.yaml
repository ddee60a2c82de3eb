apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: rcp
  labels:
    app.kubernetes.io/name: rcp
    # kube-prometheus-stack takes only what has the name of its Helm release here.
    release: kube-prometheus-stack
spec:
  # The series then have job="rcp", which the alerts expect.
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      app.kubernetes.io/name: rcp
  podMetricsEndpoints:
    - port: router-metrics
    - port: host-metrics
