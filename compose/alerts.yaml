# Prometheus alert rules. They expect the servers to be scraped as the job `redoubt`, with a `site` label.
groups:
  - name: redoubt
    rules:
      - alert: RedoubtServerDown
        expr: up{job="redoubt"} == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} does not answer, and counts among its site's f."
      - alert: RedoubtServerNotReady
        expr: redoubt_ready == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is still joining or fetching state. Its /readyz says which."
      - alert: RedoubtSiteBeyondTolerance
        # A site of n tolerates fewer than n/3.
        expr: |
          3 * count by (job, site) (up{job="redoubt"} unless redoubt_ready == 1)
            >= count by (job, site) (up{job="redoubt"})
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "More than f servers of {{ $labels.site }} are down or not ready."
      - alert: RedoubtServerDiverged
        expr: redoubt_diverged == 1
        labels: { severity: critical }
        annotations:
          summary: "The state of {{ $labels.instance }} differs from its peers'. Check that the app is deterministic."
      - alert: RedoubtPeerCaught
        expr: redoubt_excluded_peer == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} caught {{ $labels.peer }} misbehaving. Its log has the evidence."
      - alert: RedoubtDiskFailing
        expr: increase(redoubt_commit_failures_total[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot write to its disk, and casts no votes."
      - alert: RedoubtServerStalled
        expr: |
          increase(redoubt_executed_total[2m]) == 0
            and on (job) max by (job) (increase(redoubt_executed_total[2m])) > 0
        for: 3m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} executes nothing while others do."
      - alert: RedoubtLeadersChanging
        expr: max by (job, site, level) (delta(redoubt_view[10m])) > 5
        labels: { severity: warning }
        annotations:
          summary: "Leaders keep changing at {{ $labels.site }} ({{ $labels.level }}): an attack, or tight monitoring."
      - alert: RedoubtLeaderSlow
        expr: |
          redoubt_turnaround_seconds{kind="typical"}
            > 0.8 * redoubt_acceptable_turnaround_seconds{kind="typical"}
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.level }} leader seen by {{ $labels.instance }} stays just fast enough to keep its place."
      - alert: RedoubtLinkDown
        expr: min by (job, site, instance, peer) (redoubt_link_up) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has no connection to {{ $labels.peer }}."
      - alert: RedoubtOverloaded
        expr: rate(redoubt_busy_replies_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps refusing requests for lack of room."
      - alert: RedoubtHighLatency
        expr: |
          histogram_quantile(0.99, sum by (job, site, le) (rate(redoubt_request_duration_seconds_bucket[5m]))) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "More than one request in a hundred at {{ $labels.site }} takes over a second."
