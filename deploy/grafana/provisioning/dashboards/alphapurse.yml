apiVersion: 1
providers:
  - name: alphapurse
    type: file
    options:
      path: /etc/grafana/dashboards
