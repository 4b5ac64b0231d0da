route:
  receiver: on-call
  group_by: [alertname, parameter, system]
  group_wait: 10s
  routes:
    - matchers: ['severity="warning"']
      group_wait: 1m # time for the rule below to take hold

receivers:
  # Add your pager here: email_configs, pagerduty_configs, webhook_configs, ...
  - name: on-call

inhibit_rules:
  # With the broker gone every series goes stale, and one page is enough.
  - source_matchers: ['alertname="MonitordBrokerLost"']
    target_matchers: ['alertname=~"MonitordSeries|MonitordStale"', 'severity="warning"']
