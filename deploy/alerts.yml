# Alert rules for Prometheus. List this file under rule_files, and scrape the admin listener's
# /metrics as the job "edge".
groups:
  - name: edge
    rules:
      - alert: EdgeDown
        expr: up{job="edge"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: EdgeErrors
        expr: |
          sum by (instance) (rate(edge_requests_total{result="error"}[5m]))
            / sum by (instance) (rate(edge_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the requests to {{ $labels.instance }} fail"
          description: The log has each 502 and 504 with its URL and cause.

      - alert: EdgeOriginDown
        expr: edge_origins_down > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} finds {{ $value }} of its origin servers down"
          description: The monitor names them.

      - alert: EdgeOriginFailing
        expr: sum by (instance, kind) (rate(edge_origin_failures_total[5m])) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Requests from {{ $labels.instance }} to an origin fail: {{ $labels.kind }}"
          description: Stale copies may be hiding this from visitors, for a while.

      - alert: EdgePurgesNotDone
        expr: sum by (instance, result) (increase(edge_purge_requests_total{result=~"refused|invalid|failed"}[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "A purge sent to {{ $labels.instance }} was not done: {{ $labels.result }}"
          description: Many clients ignore the answer, so visitors may be getting old pages. The monitor lists recent purges.

      - alert: EdgeHitRatioHalved
        expr: |
          sum by (instance) (rate(edge_requests_total{result="hit"}[15m])) / sum by (instance) (rate(edge_requests_total[15m]))
            < 0.5 * sum by (instance) (rate(edge_requests_total{result="hit"}[1d])) / sum by (instance) (rate(edge_requests_total[1d]))
          and sum by (instance) (rate(edge_requests_total[15m])) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The hit ratio of {{ $labels.instance }} is under half of the last day's"
          description: The monitor ranks the reasons for misses.

      - alert: EdgeCacheTooSmall
        expr: increase(edge_cache_evictions_total[10m]) > edge_cache_entries
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} evicts as much as it holds every ten minutes"
          description: Raise --cache-size, add a disk, or drop the parameters that make URLs differ.

      - alert: EdgeDiskFailing
        expr: edge_disk_up == 0 or increase(edge_disk_failures_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The disk tier of {{ $labels.instance }} was discarded"
          description: The node goes on from memory. The log has the cause.

      - alert: EdgeWithoutLease
        expr: edge_cluster_lease_seconds == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no lease from its cluster"
          description: It serves nothing without asking the origin, or with availability preferred it may serve what was purged.

      - alert: EdgePeerAvoided
        expr: edge_peers{state="down"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use a peer"
          description: The origin gets extra fetches. The monitor says why; check the firewall and that the tokens are equal.

      - alert: EdgeReadsLost
        expr: increase(edge_reads_lost_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has dropped counts of reads that the origin asked for"

      - alert: EdgeCertificateNotValid
        expr: edge_certificate_valid == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no valid certificate for {{ $labels.name }}"
          description: It has expired, or was never obtained. Browsers refuse the site. The monitor says why.

      - alert: EdgeCertificateEnding
        expr: edge_certificate_ending == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The certificate for {{ $labels.name }} on {{ $labels.instance }} is near its end"
          description: Its renewal is overdue. Replace its files, or see in the monitor why the orders fail.

      - alert: EdgeCertificateNotRenewed
        expr: edge_certificate_order_failed == 1
        for: 6h
        labels: {severity: info}
        annotations:
          summary: "The orders of {{ $labels.instance }} for {{ $labels.name }} keep failing"
          description: The log and the monitor have the authority's answer.
