{{- include "edge.check" . }}
{{- $v := .Values }}
{{- $name := include "edge.name" . }}
# A StatefulSet never runs a pod beside its replacement. A Deployment does after an eviction, even
# with the strategy Recreate, and without a broker a purge would then reach only one of the two.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}
  namespace: {{ quote .Release.Namespace }}
  labels:
    {{- include "edge.labels" . | nindent 4 }}
spec:
  replicas: {{ int $v.replicas }}
  serviceName: {{ $name }}-admin
  # Updates still go one by one. With OrderedReady, a pod that cannot start would block its own repair.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "edge.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "edge.labels" . | fromYaml) ($v.podLabels | default dict) | toYaml | nindent 8 }}
      annotations:
        {{- $own := dict "checksum/config" (include "edge.files" . | sha256sum) "edge/purge-log" (include "edge.purgeLog" .) }}
        {{- merge $own ($v.podAnnotations | default dict) | toYaml | nindent 8 }}
    spec:
      automountServiceAccountToken: false
      # Kubernetes would set EDGE_* variables for the Services.
      enableServiceLinks: false
      # After the requests, edge sends its read reports, leaves the cluster and closes the disk.
      terminationGracePeriodSeconds: {{ add $v.shutdown.delaySeconds $v.shutdown.timeoutSeconds 15 }}
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
        fsGroupChangePolicy: OnRootMismatch
        {{- with $v.podSecurityContext }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      {{- range $key, $value := pick $v "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" "affinity" "topologySpreadConstraints" }}
      {{- if $value }}
      {{- dict $key $value | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      {{- if not $v.topologySpreadConstraints }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "edge.selector" . | nindent 14 }}
      {{- end }}
      containers:
        - name: edge
          image: {{ quote $v.image }}
          imagePullPolicy: {{ quote $v.imagePullPolicy }}
          args: [serve, --config, /etc/edge/edge.yaml]
          env:
            - name: EDGE_ADMIN_TOKEN
              valueFrom:
                {{- if $v.adminToken.existingSecret }}
                secretKeyRef: {name: {{ quote $v.adminToken.existingSecret }}, key: {{ quote $v.adminToken.key }}}
                {{- else }}
                secretKeyRef: {name: {{ $name }}-admin, key: token}
                {{- end }}
            {{- if $v.cluster.existingSecret }}
            - name: EDGE_CLUSTER
              valueFrom:
                secretKeyRef: {name: {{ quote $v.cluster.existingSecret }}, key: {{ quote $v.cluster.key }}}
            {{- else if $v.cluster.url }}
            - {name: EDGE_CLUSTER, value: {{ quote $v.cluster.url }}}
            {{- end }}
            {{- if include "edge.peers" . }}
            - {name: PEER_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
            # IPv6 needs the brackets, and IPv4 may have them. An image that has no peers ignores a variable, unlike a flag.
            - {name: EDGE_CLUSTER_PEER, value: "[$(PEER_IP)]:8082"}
            {{- end }}
            {{- if $v.persistence.enabled }}
            - {name: XDG_STATE_HOME, value: /data/state}
            {{- end }}
            {{- with $v.env }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - {name: http, protocol: TCP, containerPort: 8080}
            - {name: admin, protocol: TCP, containerPort: 8081}
            {{- if include "edge.peers" . }}
            - {name: peer, protocol: TCP, containerPort: 8082}
            {{- end }}
            {{- if include "edge.tls" . }}
            - {name: https, protocol: TCP, containerPort: 8443}
            {{- end }}
            {{- if include "edge.http3" . }}
            - {name: http3, protocol: UDP, containerPort: 8443}
            {{- end }}
          # A large disk cache takes time to open.
          startupProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 1
            failureThreshold: 300
          # A pod without its broker still serves, from the origin.
          readinessProbe:
            httpGet: {path: "/readyz?exclude=cluster", port: admin}
            periodSeconds: 2
            timeoutSeconds: 2
          # A restart empties the cache, so a busy pod gets a minute.
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # Why edge refused to start then shows in kubectl describe.
          terminationMessagePolicy: FallbackToLogsOnError
          resources:
            {{- include "edge.resources" . | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/edge, readOnly: true}
            - {name: tmp, mountPath: /tmp}
            {{- if $v.persistence.enabled }}
            - {name: data, mountPath: /data}
            {{- end }}
            {{- if $v.tls.existingSecret }}
            - {name: tls, mountPath: /tls, readOnly: true}
            {{- end }}
            {{- range $i, $secret := $v.secrets }}
            - {name: secret-{{ $i }}, mountPath: /secrets/{{ $secret }}, readOnly: true}
            {{- end }}
      volumes:
        - {name: config, configMap: {name: {{ $name }}}}
        # Large responses wait here while they are stored. edge bounds them by limits.spool.
        - {name: tmp, emptyDir: {}}
        {{- with $v.tls.existingSecret }}
        - {name: tls, secret: {secretName: {{ quote . }}}}
        {{- end }}
        {{- range $i, $secret := $v.secrets }}
        - {name: secret-{{ $i }}, secret: {secretName: {{ quote $secret }}}}
        {{- end }}
  {{- if $v.persistence.enabled }}
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $v.persistence.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: {storage: {{ int $v.persistence.sizeGiB }}Gi}
  {{- end }}
