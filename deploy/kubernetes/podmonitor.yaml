# For the Prometheus Operator. It gives the job names that the alerts rely on.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: alphapurse
spec:
  selector:
    matchExpressions:
      - {key: app.kubernetes.io/name, operator: In, values: [alphapurse, alphapurse-intake]}
  podMetricsEndpoints:
    - port: worker
      relabelings:
        - {targetLabel: job, replacement: alphapurse-worker}
    - port: trainer
      relabelings:
        - {targetLabel: job, replacement: alphapurse-trainer}
    - port: intake
      relabelings:
        - {targetLabel: job, replacement: alphapurse-intake}
