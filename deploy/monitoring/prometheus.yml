# A whole Prometheus config for one dashboard on this host.
global:
  scrape_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: triblue
    static_configs:
      - targets: ["127.0.0.1:8080"]
    # Where the dashboard has a password:
    # authorization:
    #   credentials_file: /etc/prometheus/triblue-password
