apiVersion: v1
kind: Service
metadata:
  name: {{ include "edge.name" . }}
  namespace: {{ quote .Release.Namespace }}
  labels:
    {{- include "edge.labels" . | nindent 4 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  {{- if ne .Values.service.type "ClusterIP" }}
  externalTrafficPolicy: {{ .Values.service.externalTrafficPolicy }}
  {{- end }}
  selector:
    {{- include "edge.selector" . | nindent 4 }}
  ports:
    - {name: http, protocol: TCP, port: {{ int .Values.service.httpPort }}, targetPort: http}
    {{- if include "edge.tls" . }}
    - {name: https, protocol: TCP, port: {{ int .Values.service.httpsPort }}, targetPort: https}
    {{- end }}
    {{- if include "edge.http3" . }}
    - {name: http3, protocol: UDP, port: {{ int .Values.service.httpsPort }}, targetPort: http3}
    {{- end }}
---
# Purges and metrics have a Service of their own, which a load balancer never exposes.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "edge.name" . }}-admin
  namespace: {{ quote .Release.Namespace }}
  labels:
    {{- include "edge.labels" . | nindent 4 }}
    app.kubernetes.io/component: admin
spec:
  type: ClusterIP
  selector:
    {{- include "edge.selector" . | nindent 4 }}
  ports:
    - {name: admin, protocol: TCP, port: 8081, targetPort: admin}
