global:
  scrape_interval: 15s
  evaluation_interval: 15s

# monitord sends its own alerts to Alertmanager, so risk.rules.yml is not loaded.
rule_files: [health.rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: monitord
    static_configs:
      - targets: ["monitord:9863"]
