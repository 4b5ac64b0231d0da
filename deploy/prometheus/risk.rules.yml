# Alerts about the equipment, for a monitord that has no [alertmanager] of its own. With both,
# people would be paged twice. The thresholds and hysteresis are those in monitord's
# configuration, and the aggregation merges the replicas of a pair.
groups:
  - name: monitord-risk
    rules:
      - alert: MonitordSeries
        expr: max by (asset, parameter) (monitord_alert_level) == 2
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.asset }}/{{ $labels.parameter }} is at a limit, or likely to reach it."
      - alert: MonitordSeries
        expr: max by (asset, parameter) (monitord_alert_level unless monitord_stale == 1) == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.asset }}/{{ $labels.parameter }} may reach a limit."
      - alert: MonitordStale
        expr: min by (asset, parameter) (monitord_stale) == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.asset }}/{{ $labels.parameter }} has stopped reporting."
      - alert: MonitordSystem
        expr: max by (system) (monitord_system_alert_level) == 2
        labels: {severity: critical}
        annotations:
          summary: System {{ $labels.system }} is likely to fail.
      - alert: MonitordSystem
        expr: max by (system) (monitord_system_alert_level) == 1
        labels: {severity: warning}
        annotations:
          summary: System {{ $labels.system }} may fail.
