groups:
  - name: circuit-breaker
    rules:
      # Not "state is open": a circuit in an outage is half-open between its intervals.
      - alert: CircuitNotRecovering
        expr: circuit_breaker_state{state="closed"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: 'Circuit {{ $labels.name }} has not been closed for 2 minutes'

      # The keys of a keyed circuit count towards its name: raise the threshold for those.
      - alert: CircuitFlapping
        expr: increase(circuit_breaker_transitions_total{from="closed",to="open"}[15m]) > 3
        labels:
          severity: warning
        annotations:
          summary: 'Circuit {{ $labels.name }} keeps closing and opening again'

      - alert: CircuitStoreUnreachable
        expr: min without (name) (circuit_breaker_store_connected) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: 'Circuits have been running without their store for 5 minutes'
