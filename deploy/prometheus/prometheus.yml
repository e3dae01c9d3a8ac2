global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

# The alerts rely on these two job names.
scrape_configs:
  - job_name: alphapurse-worker
    static_configs:
      - targets: ["worker:9464"]
  - job_name: alphapurse-trainer
    static_configs:
      - targets: ["trainer:9465"]
