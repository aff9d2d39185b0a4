# prom-client's cluster aggregation adds up its workers' series. A circuit's three states then add up
# to the number of workers, which each rule takes into account.
#
# OpenTelemetry's labels start with circuit_breaker_, so each rule names its labels in both ways.
groups:
  - name: circuit-breaker
    rules:
      # Not "state is open": a circuit in an outage is half-open between its intervals.
      - alert: CircuitNotRecovering
        expr: >-
          circuit_breaker_state{state="closed"} == 0
          or circuit_breaker_state{state="closed"} < ignoring (state) group_left () sum without (state) (circuit_breaker_state)
          or circuit_breaker_state{circuit_breaker_state="closed"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: 'Circuit {{ or $labels.circuit_breaker_name $labels.name }} has not been closed for 2 minutes'

      # The keys of a keyed circuit count towards its name: raise the threshold for those.
      - alert: CircuitFlapping
        expr: >-
          increase(circuit_breaker_transitions_total{from="closed",to="open"}[15m]) > 3
          unless increase(circuit_breaker_transitions_total{from="closed",to="open"}[15m])
          <= ignoring (from, to) group_left () 3 * sum without (state) (circuit_breaker_state)
          or increase(circuit_breaker_transitions_total{circuit_breaker_from="closed",circuit_breaker_to="open"}[15m]) > 3
        labels:
          severity: warning
        annotations:
          summary: 'Circuit {{ or $labels.circuit_breaker_name $labels.name }} keeps closing and opening again'

      # Calls are being refused while the state is closed. Recovery is left out: it ends by itself.
      - alert: CircuitLimiting
        expr: >-
          sum without (cause, circuit_breaker_cause) (
            circuit_breaker_limiting{cause!="recovery",circuit_breaker_cause!="recovery",otel_metric_overflow=""}
          ) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: 'Circuit {{ or $labels.circuit_breaker_name $labels.name }} has been limiting calls to an overloaded dependency for 5 minutes'

      # The dependency fails more often than retries can hide, yet the circuit stays closed. A circuit
      # that opens or limits denies retries too, and is left to the rules above.
      - alert: CircuitRetriesDenied
        expr: >-
          sum without (outcome, circuit_breaker_outcome) (
            rate(circuit_breaker_retries_total{outcome="denied"}[5m])
            or rate(circuit_breaker_retries_total{circuit_breaker_outcome="denied"}[5m])
          )
          > 0.1 * sum without (outcome, circuit_breaker_outcome) (rate(circuit_breaker_retries_total[5m]))
          unless sum without (from, to, circuit_breaker_from, circuit_breaker_to) (increase(circuit_breaker_transitions_total[5m])) > 0
          unless sum without (cause, circuit_breaker_cause) (circuit_breaker_limiting) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: 'Circuit {{ or $labels.circuit_breaker_name $labels.name }} has been denying over a tenth of its retries for 10 minutes'

      - alert: CircuitStoreUnreachable
        expr: >-
          min without (name, circuit_breaker_name) (
            circuit_breaker_store_connected{otel_metric_overflow=""} == 0
            or circuit_breaker_store_connected{otel_metric_overflow=""} < sum without (state, circuit_breaker_state) (circuit_breaker_state)
          )
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: 'Circuits have been running without their store for 5 minutes'

      # Transitions have the most series, so they are the first to overflow.
      - alert: CircuitMetricsOverflow
        expr: circuit_breaker_transitions_total{otel_metric_overflow="true"}
        labels:
          severity: warning
        annotations:
          summary: 'OpenTelemetry is losing circuits: raise aggregationCardinalityLimit for the meter nestjs-circuit-breaker'
