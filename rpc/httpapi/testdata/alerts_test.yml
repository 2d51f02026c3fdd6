rule_files: [../../../deploy/alerts.yml]
evaluation_interval: 1m
tests:
  # A cluster that is well.
  - interval: 1m
    input_series:
      - {series: 'quorlock_is_leader{job="quorlock",instance="n1"}', values: 1x20}
      - {series: 'quorlock_is_leader{job="quorlock",instance="n2"}', values: 0x20}
      - {series: 'up{job="quorlock",instance="n1"}', values: 1x20}
      - {series: 'quorlock_follower_up{job="quorlock",instance="n1",follower="n2"}', values: 1x20}
      - {series: 'quorlock_follower_lag_entries{job="quorlock",instance="n1",follower="n3"}', values: 3x20}
      - {series: 'quorlock_elections_won_total{job="quorlock",instance="n1"}', values: 1x10 2x9}
      - {series: 'quorlock_commit_seconds_bucket{job="quorlock",instance="n1",le="0.016"}', values: 0+100x20}
      - {series: 'quorlock_commit_seconds_bucket{job="quorlock",instance="n1",le="0.268"}', values: 0+100x20}
      - {series: 'quorlock_commit_seconds_bucket{job="quorlock",instance="n1",le="+Inf"}', values: 0+100x20}
      - {series: 'quorlock_expiries_total{job="quorlock",instance="n1",kind="session"}', values: 0x17 1x2}
      - {series: 'quorlock_operations_total{job="quorlock",instance="n1",op="acquire",outcome="full"}', values: 1x20}
      - {series: 'quorlock_health{job="quorlock",instance="n1",condition="ok"}', values: 1x19 0}
      - {series: 'quorlock_health{job="quorlock",instance="n1",condition="holding_off"}', values: 0x19 1}
      - {series: 'quorlock_health{job="quorlock",instance="n1",condition="leaderless"}', values: 0x20}
      - {series: 'quorlock_state_memory_bytes{job="quorlock",instance="n1"}', values: 790x20}
      - {series: 'quorlock_state_quota_bytes{job="quorlock",instance="n1"}', values: 1000x20}
      - {series: 'quorlock_certificate_expiry_timestamp_seconds{job="quorlock",instance="n1",certificate="node"}', values: 1296000x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples: []

  # One with everything wrong.
  - interval: 1m
    input_series:
      - {series: 'quorlock_is_leader{job="quorlock",instance="n1"}', values: 0x20}
      - {series: 'quorlock_is_leader{job="quorlock",instance="n2"}', values: 0x20}
      - {series: 'up{job="quorlock",instance="n1"}', values: 0x20}
      - {series: 'quorlock_follower_up{job="quorlock",instance="n1",follower="n2"}', values: 0x20}
      - {series: 'quorlock_follower_lag_entries{job="quorlock",instance="n1",follower="n3"}', values: 5000x20}
      - {series: 'quorlock_elections_won_total{job="quorlock",instance="n1"}', values: 0+1x20}
      - {series: 'quorlock_commit_seconds_bucket{job="quorlock",instance="n1",le="0.016"}', values: 0+50x20}
      - {series: 'quorlock_commit_seconds_bucket{job="quorlock",instance="n1",le="0.268"}', values: 0+100x20}
      - {series: 'quorlock_commit_seconds_bucket{job="quorlock",instance="n1",le="+Inf"}', values: 0+100x20}
      - {series: 'quorlock_expiries_total{job="quorlock",instance="n1",kind="session"}', values: 0+5x20}
      - {series: 'quorlock_operations_total{job="quorlock",instance="n1",op="acquire",outcome="full"}', values: _x18 1x2}
      - {series: 'quorlock_health{job="quorlock",instance="n1",condition="ok"}', values: 0x20}
      - {series: 'quorlock_health{job="quorlock",instance="n1",condition="holding_off"}', values: 1x20}
      - {series: 'quorlock_health{job="quorlock",instance="n1",condition="leaderless"}', values: 1x20}
      - {series: 'quorlock_state_memory_bytes{job="quorlock",instance="n1"}', values: 810x20}
      - {series: 'quorlock_state_quota_bytes{job="quorlock",instance="n1"}', values: 1000x20}
      - {series: 'quorlock_certificate_expiry_timestamp_seconds{job="quorlock",instance="n1",certificate="node"}', values: 1123200x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QuorlockNoLeader"}', value: 1}
          - {labels: '{alertname="QuorlockNodeDown"}', value: 1}
          - {labels: '{alertname="QuorlockFollowerUnreachable"}', value: 1}
          - {labels: '{alertname="QuorlockFollowerLagging"}', value: 1}
          - {labels: '{alertname="QuorlockFrequentElections"}', value: 1}
          - {labels: '{alertname="QuorlockSlowCommits"}', value: 1}
          - {labels: '{alertname="QuorlockSessionsExpiring"}', value: 1}
          - {labels: '{alertname="QuorlockLimitReached"}', value: 1}
          - {labels: '{alertname="QuorlockNodeUnhealthy"}', value: 1}
          - {labels: '{alertname="QuorlockHoldingOff"}', value: 1}
          - {labels: '{alertname="QuorlockStateNearlyFull"}', value: 1}
          - {labels: '{alertname="QuorlockCertificateExpiring"}', value: 1}
