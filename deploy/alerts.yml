# Prometheus alert rules. docs/monitoring.md says what to do about each.
groups:
  - name: quorlock
    rules:
      - alert: QuorlockNoLeader
        expr: max by (job) (quorlock_is_leader) == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.job }} has no leader, and grants no locks."

      # A node that leads in name only, or cannot be read from, escapes the alert above.
      - alert: QuorlockNodeUnhealthy
        expr: quorlock_health{condition=~"behind|leaderless"} == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is {{ $labels.condition }}, and answers no exact read."

      - alert: QuorlockHoldingOff
        expr: max by (job) (quorlock_health{condition="holding_off"}) == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.job }} grants no locks until earlier leases have run out."

      - alert: QuorlockNodeDown
        expr: up{job=~"quorlock.*"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."

      - alert: QuorlockFollowerUnreachable
        expr: min by (job, follower) (quorlock_follower_up) == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.follower }} does not answer the leader."

      - alert: QuorlockFollowerLagging
        expr: max by (job, follower) (quorlock_follower_lag_entries) > 1000
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.follower }} is over 1,000 log entries behind."

      - alert: QuorlockFrequentElections
        expr: sum by (job) (increase(quorlock_elections_won_total[15m])) > 5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} has had over 5 elections in 15 minutes."

      - alert: QuorlockSlowCommits
        expr: histogram_quantile(0.99, sum by (job, le) (rate(quorlock_commit_seconds_bucket[5m]))) > 0.15
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of the commits of {{ $labels.job }} take more than half of the default leader's lease."

      - alert: QuorlockSessionsExpiring
        expr: sum by (job) (rate(quorlock_expiries_total{kind="session"}[5m])) * 60 > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "More than one session a minute expires in {{ $labels.job }}."

      # A series appears with its first count, which increase() does not see.
      - alert: QuorlockLimitReached
        expr: |
          count by (job) (
            increase(quorlock_operations_total{outcome="full"}[5m]) > 0
            or quorlock_operations_total{outcome="full"} unless quorlock_operations_total{outcome="full"} offset 5m
          )
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.job }} refuses requests because a limit is reached."

      - alert: QuorlockStateNearlyFull
        expr: max by (job) (quorlock_state_memory_bytes / quorlock_state_quota_bytes) > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The state of {{ $labels.job }} takes {{ $value | humanizePercentage }} of its quota."

      - alert: QuorlockCertificateExpiring
        expr: quorlock_certificate_expiry_timestamp_seconds - time() < 14 * 24 * 3600
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.certificate }} certificate of {{ $labels.instance }} has {{ $value | humanizeDuration }} left."
