# The rules of ../monitoring/alerts.yaml, for the Prometheus Operator. A test keeps them the same.
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: rcp
  labels:
    app.kubernetes.io/name: rcp
    # kube-prometheus-stack takes only what has the name of its Helm release here.
    release: kube-prometheus-stack
spec:
  groups:
    - name: rcp
      rules:
        - alert: RcpDaemonDown
          expr: up{job="rcp"} == 0
          for: 2m
          labels:
            severity: critical
          annotations:
            summary: 'rcp on {{ $labels.instance }} does not answer'
            description: 'Packets are still forwarded, but nothing keeps the queue short. Read its log.'
        # A pattern that fits no interface is no fault.
        - alert: RcpLinkDetached
          expr: rcp_link_attached{interface!~".*[*?].*"} == 0
          for: 5m
          labels:
            severity: warning
          annotations:
            summary: 'rcp is not attached to {{ $labels.interface }}{{ with $labels.direction }} ({{ . }}){{ end }} on {{ $labels.instance }}'
            description: '`rcp-ctl status` says what it waits for.'
        - alert: RcpLinkHasNoEffect
          expr: rcp_link_no_effect{cause!="observing"} == 1
          for: 10m
          labels:
            severity: warning
          annotations:
            summary: 'rcp has no effect on {{ $labels.interface }}{{ with $labels.direction }} ({{ . }}){{ end }} on {{ $labels.instance }}: {{ $labels.cause }}'
            description: '`rcp-ctl status` gives the reason and the fix.'
        # Peers without rcp, and a service that rests, are no faults.
        - alert: RcpHostHasNoEffect
          expr: rcp_host_no_effect{cause!~"plain_peers|no_process"} == 1
          for: 15m
          labels:
            severity: warning
          annotations:
            summary: 'rcp has no effect on the connections of {{ $labels.instance }}: {{ $labels.cause }}'
            description: '`rcp-ctl status` gives the reason and the fix.'
        - alert: RcpStandingQueue
          expr: rcp_link_queue_bytes * 8 / rcp_link_measured_capacity_bits_per_second > 0.02 and rcp_link_observing == 0
          for: 5m
          labels:
            severity: warning
          annotations:
            summary: '{{ $labels.interface }}{{ with $labels.direction }} ({{ . }}){{ end }} on {{ $labels.instance }} has a queue of {{ $value | humanizeDuration }}'
            description: 'Lower its rate, give its framing, or set `steer = true`.'
        # What the flows have waited, wherever the queue is. A trickle says little.
        - alert: RcpAddedDelay
          expr: histogram_quantile(0.5, rate(rcp_link_added_delay_seconds_bucket[5m])) > 0.03 and rate(rcp_link_added_delay_seconds_count[5m]) > 10000 and rcp_link_observing == 0
          for: 10m
          labels:
            severity: warning
          annotations:
            summary: 'Load adds {{ $value | humanizeDuration }} to the round trips over {{ $labels.interface }}{{ with $labels.direction }} ({{ . }}){{ end }} on {{ $labels.instance }}'
            description: '`rcp-ctl status` gives the likely cause, and `rcp-ctl tune` measures the line.'
        # A line that is tracked is known to vary.
        - alert: RcpLinkSlowerThanConfigured
          expr: rcp_link_measured_capacity_bits_per_second / rcp_link_capacity_bits_per_second < 0.8 and rcp_link_tracking == 0
          for: 30m
          labels:
            severity: info
          annotations:
            summary: '{{ $labels.interface }}{{ with $labels.direction }} ({{ . }}){{ end }} on {{ $labels.instance }} carries only {{ $value | humanizePercentage }} of its rate'
            description: 'Correct the rate, or mend the line.'
        - alert: RcpRouterStarved
          expr: rate(rcp_link_packets_total{outcome="expired"}[5m]) > 0 or rcp_link_tick_lateness_p99_seconds > 0.1
          for: 10m
          labels:
            severity: warning
          annotations:
            summary: 'The fair rate of {{ $labels.interface }}{{ with $labels.direction }} ({{ . }}){{ end }} on {{ $labels.instance }} is updated too late'
            description: 'Raise the priority of the router, or remove the limit on its CPU time.'
        # At four fifths, new flows begin to find no place.
        - alert: RcpFlowTableNearlyFull
          expr: rcp_link_steer_flows / rcp_link_steer_max_flows > 0.7
          for: 10m
          labels:
            severity: warning
          annotations:
            summary: 'The table of flows of {{ $labels.interface }}{{ with $labels.direction }} ({{ . }}){{ end }} on {{ $labels.instance }} is {{ $value | humanizePercentage }} full'
            description: 'Raise `max_flows`.'
        - alert: RcpRouterWarns
          expr: rcp_router_warnings > 0
          for: 1h
          labels:
            severity: info
          annotations:
            summary: 'The router on {{ $labels.instance }} has a warning'
            description: '`rcp-ctl status` shows each with its fix.'
