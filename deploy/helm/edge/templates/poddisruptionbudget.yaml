{{- /* A single pod has nothing to wait for, so it gets no budget. */}}
{{- if gt (int .Values.replicas) 1 }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "edge.name" . }}
  namespace: {{ quote .Release.Namespace }}
  labels:
    {{- include "edge.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "edge.selector" . | nindent 6 }}
{{- end }}
