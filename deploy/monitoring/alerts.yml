# Prometheus rules for the dashboard's /metrics. They expect the scrape job to be named triblue.
groups:
  - name: triblue
    rules:
      - alert: TriblueDown
        expr: up{job="triblue"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "triblue at {{ $labels.instance }} does not answer"}

      - alert: TriblueBrokerLost
        expr: triblue_broker_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The dashboard at {{ $labels.instance }} has lost the broker"}

      - alert: TriblueStationOffline
        expr: triblue_station_online == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "Station {{ $labels.station }} is offline"}

      # The daemon's own no_data alarm knows each source's pace. This one is for measurements
      # that are lost on their way; the hour allows for a folder that is filled hourly.
      - alert: TriblueMeasurementsMissing
        expr: triblue_data_age_seconds > 3600 unless on (instance, station) triblue_station_online == 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "No measurements from {{ $labels.station }}/{{ $labels.source }}"}

      # The daemon has applied its delays. Acknowledging or shelving an alarm resolves this alert.
      - alert: TriblueAlarm
        expr: triblue_alarm_state == 1
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.kind }} alarm on {{ $labels.station }}/{{ $labels.source }}"}

      - alert: TriblueMeasurementsDropped
        expr: increase(triblue_dropped_messages_total[15m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "The link from {{ $labels.station }} to the broker is too slow for its data"}

      - alert: TriblueHistoryNotSaved
        expr: triblue_history_saved == 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The dashboard at {{ $labels.instance }} cannot write its history"}
