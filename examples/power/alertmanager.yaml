# Add this to Alertmanager's own configuration, so that a machine which sleeps on purpose pages no
# one. An AlertmanagerConfig will not do, since it matches only the alerts of its own namespace.
inhibit_rules:
  - source_matchers: [alertname = EdgewattNodeAsleep]
    target_matchers: ['alertname =~ "KubeNodeNotReady|KubeNodeUnreachable|KubeletInstanceUnreachable"']
    equal: [node]
