# promtool test rules alerts.test.yaml. Each alert is silent at first, and then fires for one series alone.
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  # Not for a daemon that answers, or another job.
  - interval: 1m
    input_series:
      - { series: 'up{job="rcp",instance="a"}', values: 0+0x70 }
      - { series: 'up{job="rcp",instance="b"}', values: 1+0x70 }
      - { series: 'up{job="node",instance="c"}', values: 0+0x70 }
    alert_rule_test:
      - { alertname: RcpDaemonDown, eval_time: 1m }
      - alertname: RcpDaemonDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, job: rcp, instance: a }
            exp_annotations:
              summary: 'rcp on a does not answer'
              description: 'Packets are still forwarded, but nothing keeps the queue short. Read its log.'
  # Not for a pattern.
  - interval: 1m
    input_series:
      - { series: 'rcp_link_attached{instance="a",interface="wan0",direction="in"}', values: 0+0x70 }
      - { series: 'rcp_link_attached{instance="a",interface="wan0"}', values: 1+0x70 }
      - { series: 'rcp_link_attached{instance="a",interface="ppp*"}', values: 0+0x70 }
    alert_rule_test:
      - { alertname: RcpLinkDetached, eval_time: 4m }
      - alertname: RcpLinkDetached
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, interface: wan0, direction: in }
            exp_annotations:
              summary: 'rcp is not attached to wan0 (in) on a'
              description: '`rcp-ctl status` says what it waits for.'
  # Not for a link that was told to observe.
  - interval: 1m
    input_series:
      - { series: 'rcp_link_no_effect{instance="a",interface="wan0",cause="bypassed"}', values: 1+0x70 }
      - { series: 'rcp_link_no_effect{instance="a",interface="lan0",cause="observing"}', values: 1+0x70 }
    alert_rule_test:
      - { alertname: RcpLinkHasNoEffect, eval_time: 9m }
      - alertname: RcpLinkHasNoEffect
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, interface: wan0, cause: bypassed }
            exp_annotations:
              summary: 'rcp has no effect on wan0 on a: bypassed'
              description: '`rcp-ctl status` gives the reason and the fix.'
  # Not for peers without rcp.
  - interval: 1m
    input_series:
      - { series: 'rcp_host_no_effect{instance="a",cause="syn_lost"}', values: 1+0x70 }
      - { series: 'rcp_host_no_effect{instance="b",cause="plain_peers"}', values: 1+0x70 }
    alert_rule_test:
      - { alertname: RcpHostHasNoEffect, eval_time: 14m }
      - alertname: RcpHostHasNoEffect
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, cause: syn_lost }
            exp_annotations:
              summary: 'rcp has no effect on the connections of a: syn_lost'
              description: '`rcp-ctl status` gives the reason and the fix.'
  # Not for 1 ms, or for a link that only observes.
  - interval: 1m
    input_series:
      - { series: 'rcp_link_queue_bytes{instance="a",interface="wan0"}', values: 50000+0x70 }
      - { series: 'rcp_link_measured_capacity_bits_per_second{instance="a",interface="wan0"}', values: 8000000+0x70 }
      - { series: 'rcp_link_observing{instance="a",interface="wan0"}', values: 0+0x70 }
      - { series: 'rcp_link_queue_bytes{instance="a",interface="lan0"}', values: 1000+0x70 }
      - { series: 'rcp_link_measured_capacity_bits_per_second{instance="a",interface="lan0"}', values: 8000000+0x70 }
      - { series: 'rcp_link_observing{instance="a",interface="lan0"}', values: 0+0x70 }
      - { series: 'rcp_link_queue_bytes{instance="a",interface="lte0"}', values: 50000+0x70 }
      - { series: 'rcp_link_measured_capacity_bits_per_second{instance="a",interface="lte0"}', values: 8000000+0x70 }
      - { series: 'rcp_link_observing{instance="a",interface="lte0"}', values: 1+0x70 }
    alert_rule_test:
      - { alertname: RcpStandingQueue, eval_time: 4m }
      - alertname: RcpStandingQueue
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, interface: wan0 }
            exp_annotations:
              summary: 'wan0 on a has a queue of 50ms'
              description: 'Lower its rate, give its framing, or set `steer = true`.'
  # Not for a short delay, or a link that observes.
  - interval: 1m
    input_series:
      - { series: 'rcp_link_added_delay_seconds_bucket{instance="a",interface="wan0",le="0.03"}', values: 0+0x70 }
      - { series: 'rcp_link_added_delay_seconds_bucket{instance="a",interface="wan0",le="0.06"}', values: 0+0x70 }
      - { series: 'rcp_link_added_delay_seconds_bucket{instance="a",interface="wan0",le="0.1"}', values: 0+6000000x70 }
      - { series: 'rcp_link_added_delay_seconds_bucket{instance="a",interface="wan0",le="+Inf"}', values: 0+6000000x70 }
      - { series: 'rcp_link_added_delay_seconds_count{instance="a",interface="wan0"}', values: 0+6000000x70 }
      - { series: 'rcp_link_observing{instance="a",interface="wan0"}', values: 0+0x70 }
      - { series: 'rcp_link_added_delay_seconds_bucket{instance="a",interface="lan0",le="0.03"}', values: 0+6000000x70 }
      - { series: 'rcp_link_added_delay_seconds_bucket{instance="a",interface="lan0",le="0.06"}', values: 0+6000000x70 }
      - { series: 'rcp_link_added_delay_seconds_bucket{instance="a",interface="lan0",le="0.1"}', values: 0+6000000x70 }
      - { series: 'rcp_link_added_delay_seconds_bucket{instance="a",interface="lan0",le="+Inf"}', values: 0+6000000x70 }
      - { series: 'rcp_link_added_delay_seconds_count{instance="a",interface="lan0"}', values: 0+6000000x70 }
      - { series: 'rcp_link_observing{instance="a",interface="lan0"}', values: 0+0x70 }
      - { series: 'rcp_link_added_delay_seconds_bucket{instance="a",interface="lte0",le="0.03"}', values: 0+0x70 }
      - { series: 'rcp_link_added_delay_seconds_bucket{instance="a",interface="lte0",le="0.06"}', values: 0+0x70 }
      - { series: 'rcp_link_added_delay_seconds_bucket{instance="a",interface="lte0",le="0.1"}', values: 0+6000000x70 }
      - { series: 'rcp_link_added_delay_seconds_bucket{instance="a",interface="lte0",le="+Inf"}', values: 0+6000000x70 }
      - { series: 'rcp_link_added_delay_seconds_count{instance="a",interface="lte0"}', values: 0+6000000x70 }
      - { series: 'rcp_link_observing{instance="a",interface="lte0"}', values: 1+0x70 }
    alert_rule_test:
      - { alertname: RcpAddedDelay, eval_time: 9m }
      - alertname: RcpAddedDelay
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, interface: wan0 }
            exp_annotations:
              summary: 'Load adds 80ms to the round trips over wan0 on a'
              description: '`rcp-ctl status` gives the likely cause, and `rcp-ctl tune` measures the line.'
  # Not at nine tenths, or for a line that varies.
  - interval: 1m
    input_series:
      - { series: 'rcp_link_measured_capacity_bits_per_second{instance="a",interface="wan0"}', values: 500000+0x70 }
      - { series: 'rcp_link_capacity_bits_per_second{instance="a",interface="wan0"}', values: 1000000+0x70 }
      - { series: 'rcp_link_tracking{instance="a",interface="wan0"}', values: 0+0x70 }
      - { series: 'rcp_link_measured_capacity_bits_per_second{instance="a",interface="lan0"}', values: 900000+0x70 }
      - { series: 'rcp_link_capacity_bits_per_second{instance="a",interface="lan0"}', values: 1000000+0x70 }
      - { series: 'rcp_link_tracking{instance="a",interface="lan0"}', values: 0+0x70 }
      - { series: 'rcp_link_measured_capacity_bits_per_second{instance="a",interface="lte0"}', values: 500000+0x70 }
      - { series: 'rcp_link_capacity_bits_per_second{instance="a",interface="lte0"}', values: 1000000+0x70 }
      - { series: 'rcp_link_tracking{instance="a",interface="lte0"}', values: 1+0x70 }
    alert_rule_test:
      - { alertname: RcpLinkSlowerThanConfigured, eval_time: 29m }
      - alertname: RcpLinkSlowerThanConfigured
        eval_time: 32m
        exp_alerts:
          - exp_labels: { severity: info, instance: a, interface: wan0 }
            exp_annotations:
              summary: 'wan0 on a carries only 50% of its rate'
              description: 'Correct the rate, or mend the line.'
  # Not for one stall, or for ticks that are a millisecond late.
  - interval: 1m
    input_series:
      - { series: 'rcp_link_packets_total{instance="a",interface="wan0",outcome="expired"}', values: 0+60x70 }
      - { series: 'rcp_link_packets_total{instance="a",interface="lan0",outcome="expired"}', values: 0 500+0x70 }
      - { series: 'rcp_link_tick_lateness_p99_seconds{instance="a",interface="lan0"}', values: 0.001+0x70 }
    alert_rule_test:
      - { alertname: RcpRouterStarved, eval_time: 9m }
      - alertname: RcpRouterStarved
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, interface: wan0, outcome: expired }
            exp_annotations:
              summary: 'The fair rate of wan0 on a is updated too late'
              description: 'Raise the priority of the router, or remove the limit on its CPU time.'
  # Steered packets never count as expired.
  - interval: 1m
    input_series:
      - { series: 'rcp_link_tick_lateness_p99_seconds{instance="a",interface="wan0"}', values: 0.3+0x70 }
    alert_rule_test:
      - { alertname: RcpRouterStarved, eval_time: 9m }
      - alertname: RcpRouterStarved
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, interface: wan0 }
            exp_annotations:
              summary: 'The fair rate of wan0 on a is updated too late'
              description: 'Raise the priority of the router, or remove the limit on its CPU time.'
  # Not at a half.
  - interval: 1m
    input_series:
      - { series: 'rcp_link_steer_flows{instance="a",interface="wan0"}', values: 768+0x70 }
      - { series: 'rcp_link_steer_max_flows{instance="a",interface="wan0"}', values: 1024+0x70 }
      - { series: 'rcp_link_steer_flows{instance="a",interface="lan0"}', values: 512+0x70 }
      - { series: 'rcp_link_steer_max_flows{instance="a",interface="lan0"}', values: 1024+0x70 }
    alert_rule_test:
      - { alertname: RcpFlowTableNearlyFull, eval_time: 9m }
      - alertname: RcpFlowTableNearlyFull
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, interface: wan0 }
            exp_annotations:
              summary: 'The table of flows of wan0 on a is 75% full'
              description: 'Raise `max_flows`.'
  # Not for a warning that passes.
  - interval: 1m
    input_series:
      - { series: 'rcp_router_warnings{instance="a"}', values: 2+0x70 }
      - { series: 'rcp_router_warnings{instance="b"}', values: 1+0x20 0+0x50 }
    alert_rule_test:
      - { alertname: RcpRouterWarns, eval_time: 59m }
      - alertname: RcpRouterWarns
        eval_time: 62m
        exp_alerts:
          - exp_labels: { severity: info, instance: a }
            exp_annotations:
              summary: 'The router on a has a warning'
              description: '`rcp-ctl status` shows each with its fix.'
