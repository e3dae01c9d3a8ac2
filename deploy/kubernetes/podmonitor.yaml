# For the Prometheus Operator. It gives the two job names that the alerts rely on.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: alphapurse
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: alphapurse}
  podMetricsEndpoints:
    - port: worker
      relabelings:
        - {targetLabel: job, replacement: alphapurse-worker}
    - port: trainer
      relabelings:
        - {targetLabel: job, replacement: alphapurse-trainer}
