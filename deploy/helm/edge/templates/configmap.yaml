apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "edge.name" . }}
  namespace: {{ quote .Release.Namespace }}
  labels:
    {{- include "edge.labels" . | nindent 4 }}
data:
  {{- include "edge.files" . | nindent 2 }}
