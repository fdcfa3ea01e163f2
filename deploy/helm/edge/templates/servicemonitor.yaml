{{- if .Values.serviceMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "edge.name" . }}
  namespace: {{ quote .Release.Namespace }}
  labels:
    {{- merge (include "edge.labels" . | fromYaml) (.Values.serviceMonitor.labels | default dict) | toYaml | nindent 4 }}
spec:
  # The job is then "edge", as deploy/alerts.yml expects.
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      {{- include "edge.selector" . | nindent 6 }}
      app.kubernetes.io/component: admin
  endpoints:
    - {port: admin, path: /metrics, interval: {{ quote .Values.serviceMonitor.interval }}}
{{- end }}
