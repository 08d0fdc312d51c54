# For `promtool test rules`: which alerts fire for a healthy site, and for one that loses servers and misbehaves.
rule_files: [../../compose/alerts.yaml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="redoubt", site="a", instance="1"}', values: 1x30 }
      - { series: 'up{job="redoubt", site="a", instance="2"}', values: 1x30 }
      - { series: 'up{job="redoubt", site="a", instance="3"}', values: 1x30 }
      - { series: 'up{job="redoubt", site="a", instance="4"}', values: 1x4 0x25 }
      - { series: 'redoubt_ready{job="redoubt", site="a", instance="1"}', values: 1x30 }
      - { series: 'redoubt_ready{job="redoubt", site="a", instance="2"}', values: 1x30 }
      - { series: 'redoubt_ready{job="redoubt", site="a", instance="3"}', values: 1x9 0x20 }
      - { series: 'redoubt_ready{job="redoubt", site="a", instance="4"}', values: 1x4 stale }
      - { series: 'redoubt_executed_total{job="redoubt", site="a", instance="1"}', values: 0+10x30 }
      - { series: 'redoubt_executed_total{job="redoubt", site="a", instance="2"}', values: 0+10x14 140x15 }
      - { series: 'redoubt_view{job="redoubt", site="a", instance="1", level="site"}', values: 0x14 1+1x15 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS)
        eval_time: 4m
        exp_samples: []
      - expr: count by (alertname) (ALERTS)
        eval_time: 9m
        exp_samples:
          - { labels: '{alertname="RedoubtServerDown"}', value: 1 }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - { labels: '{alertname="RedoubtServerDown"}', value: 1 }
          - { labels: '{alertname="RedoubtServerNotReady"}', value: 1 }
          - { labels: '{alertname="RedoubtSiteBeyondTolerance"}', value: 1 }
          - { labels: '{alertname="RedoubtServerStalled"}', value: 1 }
          - { labels: '{alertname="RedoubtLeadersChanging"}', value: 1 }
