{{- if not .Values.adminToken.existingSecret }}
{{- $name := print (include "edge.name" .) "-admin" }}
{{- $kept := dig "data" "token" "" (lookup "v1" "Secret" .Release.Namespace $name) }}
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}
  namespace: {{ quote .Release.Namespace }}
  labels:
    {{- include "edge.labels" . | nindent 4 }}
data:
  token: {{ $kept | default (randAlphaNum 48 | b64enc) | quote }}
{{- end }}
