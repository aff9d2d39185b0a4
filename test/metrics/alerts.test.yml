rule_files: [../../docs/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'circuit_breaker_state{name="down",state="closed"}', values: '1 0x20' }
      - { series: 'circuit_breaker_state{name="blip",state="closed"}', values: '1 0 1x20' }
      - {
          series: 'circuit_breaker_transitions_total{name="flaky",from="closed",to="open"}',
          values: '0+1x20',
        }
      - {
          series: 'circuit_breaker_transitions_total{name="blip",from="closed",to="open"}',
          values: '0 1x20',
        }
      - { series: 'circuit_breaker_store_connected{name="down",instance="a"}', values: '0x20' }
      - { series: 'circuit_breaker_store_connected{name="down",instance="b"}', values: '1x20' }
    alert_rule_test:
      - { eval_time: 2m, alertname: CircuitNotRecovering }
      - eval_time: 3m
        alertname: CircuitNotRecovering
        exp_alerts:
          - exp_labels: { name: down, state: closed, severity: critical }
            exp_annotations: { summary: Circuit down has not been closed for 2 minutes }
      - eval_time: 15m
        alertname: CircuitFlapping
        exp_alerts:
          - exp_labels: { name: flaky, from: closed, to: open, severity: warning }
            exp_annotations: { summary: Circuit flaky keeps closing and opening again }
      - eval_time: 6m
        alertname: CircuitStoreUnreachable
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              { summary: Circuits have been running without their store for 5 minutes }

  - name: four workers, added up
    interval: 1m
    input_series:
      - { series: 'circuit_breaker_state{name="one-down",state="closed"}', values: '3x20' }
      - { series: 'circuit_breaker_state{name="one-down",state="open"}', values: '1x20' }
      - { series: 'circuit_breaker_state{name="blip",state="closed"}', values: '4x20' }
      - { series: 'circuit_breaker_state{name="flaky",state="closed"}', values: '4x20' }
      - {
          series: 'circuit_breaker_transitions_total{name="blip",from="closed",to="open"}',
          values: '0 0 4x20',
        }
      - {
          series: 'circuit_breaker_transitions_total{name="flaky",from="closed",to="open"}',
          values: '0+4x20',
        }
      - { series: 'circuit_breaker_store_connected{name="blip"}', values: '4x10 3x10' }
    alert_rule_test:
      - eval_time: 3m
        alertname: CircuitNotRecovering
        exp_alerts:
          - exp_labels: { name: one-down, state: closed, severity: critical }
            exp_annotations: { summary: Circuit one-down has not been closed for 2 minutes }
      - eval_time: 15m
        alertname: CircuitFlapping
        exp_alerts:
          - exp_labels: { name: flaky, from: closed, to: open, severity: warning }
            exp_annotations: { summary: Circuit flaky keeps closing and opening again }
      - { eval_time: 9m, alertname: CircuitStoreUnreachable }
      - eval_time: 17m
        alertname: CircuitStoreUnreachable
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              { summary: Circuits have been running without their store for 5 minutes }

  - name: limiting, whose cause may change meanwhile
    interval: 1m
    input_series:
      - { series: 'circuit_breaker_limiting{name="slow",cause="latency"}', values: '1 1 1 0x10' }
      - { series: 'circuit_breaker_limiting{name="slow",cause="errors"}', values: '0 0 0 3x10' }
      - { series: 'circuit_breaker_limiting{name="blip",cause="errors"}', values: '0 1 1 0x10' }
      - { series: 'circuit_breaker_limiting{name="back",cause="recovery"}', values: '1x13' }
    alert_rule_test:
      - { eval_time: 4m, alertname: CircuitLimiting }
      - eval_time: 6m
        alertname: CircuitLimiting
        exp_alerts:
          - exp_labels: { name: slow, severity: warning }
            exp_annotations:
              summary: Circuit slow has been limiting calls to an overloaded dependency for 5 minutes

  - name: denied retries, where no other rule tells of the trouble
    interval: 1m
    input_series:
      - { series: 'circuit_breaker_retries_total{name="spent",outcome="made"}', values: '0+60x20' }
      - {
          series: 'circuit_breaker_retries_total{name="spent",outcome="denied"}',
          values: '0+30x20',
        }
      - { series: 'circuit_breaker_retries_total{name="rare",outcome="made"}', values: '0+60x20' }
      - { series: 'circuit_breaker_retries_total{name="rare",outcome="denied"}', values: '0+1x20' }
      - { series: 'circuit_breaker_retries_total{name="burst",outcome="made"}', values: '0+60x20' }
      - {
          series: 'circuit_breaker_retries_total{name="burst",outcome="denied"}',
          values: '0 500x20',
        }
      - { series: 'circuit_breaker_retries_total{name="idle",outcome="made"}', values: '0x20' }
      - { series: 'circuit_breaker_retries_total{name="idle",outcome="denied"}', values: '0x20' }
      - {
          series: 'circuit_breaker_retries_total{name="opening",outcome="made"}',
          values: '0+60x20',
        }
      - {
          series: 'circuit_breaker_retries_total{name="opening",outcome="denied"}',
          values: '0+30x20',
        }
      - {
          series: 'circuit_breaker_retries_total{name="limited",outcome="made"}',
          values: '0+60x20',
        }
      - {
          series: 'circuit_breaker_retries_total{name="limited",outcome="denied"}',
          values: '0+30x20',
        }
      - {
          series: 'circuit_breaker_transitions_total{name="spent",from="closed",to="open"}',
          values: '2x20',
        }
      - {
          series: 'circuit_breaker_transitions_total{name="opening",from="closed",to="open"}',
          values: '0+1x20',
        }
      - { series: 'circuit_breaker_limiting{name="spent",cause="errors"}', values: '0x20' }
      - { series: 'circuit_breaker_limiting{name="limited",cause="errors"}', values: '1x20' }
    alert_rule_test:
      - { eval_time: 9m, alertname: CircuitRetriesDenied }
      - eval_time: 12m
        alertname: CircuitRetriesDenied
        exp_alerts:
          - exp_labels: { name: spent, severity: warning }
            exp_annotations:
              summary: Circuit spent has been denying over a tenth of its retries for 10 minutes
