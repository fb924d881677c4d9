# Scrapes a whole cluster through one address of its API. Paths count from this file. See docs/monitoring.md.
global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files: [alerts.yml]

scrape_configs:
  # One job for each cluster. The alerts and the dashboard go by job names that begin with "skerry".
  - job_name: skerry
    # The discovery of Prometheus 2.42 has no default for the type.
    authorization: &token { type: Bearer, credentials_file: skerry.token }
    tls_config: &trust { ca_file: skerry-ca.crt }
    http_sd_configs:
      # With several coordinators, name a floating address.
      - url: https://192.0.2.10:6443/metrics/targets
        refresh_interval: 30s
        authorization: *token
        tls_config: *trust
