{{/* Refuses the combinations of values that values.schema.json cannot explain. */}}
{{- define "edge.check" -}}
{{- $v := .Values -}}
{{- $config := $v.config | default dict -}}
{{- $several := gt (int $v.replicas) 1 -}}

{{- if not $v.image -}}
  {{- fail "set image to one that you built from the Dockerfile, such as registry.example/edge:1.0" -}}
{{- end -}}
{{- if not (or $v.origin $config.origin $config.sites) -}}
  {{- fail "set origin to your application's URL, such as http://app:3000" -}}
{{- end -}}
{{- if and $v.origin (hasKey $config "origin") -}}
  {{- fail "set origin or config.origin, not both" -}}
{{- end -}}

{{- range $key, $instead := dict
  "listen" "service.httpPort" "listen_tls" "service.httpsPort" "admin" "the admin Service"
  "admin_token_file" "adminToken.existingSecret" "tls_cert" "tls.existingSecret" "tls_key" "tls.existingSecret"
  "cache_size" "cacheMiB" "disk" "persistence.enabled" "disk_size" "persistence.sizeGiB"
  "shutdown_delay" "shutdown.delaySeconds" "shutdown_timeout" "shutdown.timeoutSeconds" "cluster" "cluster.url"
  "cluster_peer" "cluster.shareFetches" -}}
  {{- if hasKey $config $key -}}
    {{- fail (printf "config.%s has to agree with the pod, so the chart sets it: use %s" $key $instead) -}}
  {{- end -}}
{{- end -}}
{{- range $v.env -}}
  {{- if hasPrefix "EDGE_" .name -}}
    {{- fail (printf "env: %s would override the configuration unchecked: use config or the chart's own values" .name) -}}
  {{- end -}}
{{- end -}}

{{- if and $several (not (include "edge.clustered" .)) -}}
  {{- fail "more than one replica needs a broker, or a purge would reach one pod and the others would go on serving what it removed: set cluster.url or cluster.existingSecret" -}}
{{- end -}}
{{- if and $v.cluster.url $v.cluster.existingSecret -}}
  {{- fail "set cluster.url or cluster.existingSecret, not both" -}}
{{- end -}}
{{- if contains "@" ($v.cluster.url | default "") -}}
  {{- fail "cluster.url has credentials, which anyone who can list pods would see: put the URL in a Secret, and name that in cluster.existingSecret" -}}
{{- end -}}
{{- include "edge.checkRollout" . -}}

{{- if include "edge.acme" . -}}
  {{- if $several -}}
    {{- fail "ACME (config.domain or config.acme) needs a single replica, since a challenge may reach a pod that did not order the certificate: use tls.existingSecret, which cert-manager can fill" -}}
  {{- end -}}
  {{- if or (not $v.persistence.enabled) ($config.acme).storage -}}
    {{- fail "ACME (config.domain or config.acme) must keep its certificates on the volume, or each new pod would order them again: set persistence.enabled, and leave out config.acme.storage" -}}
  {{- end -}}
{{- end -}}
{{- if include "edge.tls" . -}}
  {{- if eq (int $v.service.httpsPort) (int $v.service.httpPort) -}}
    {{- fail "service.httpsPort must differ from service.httpPort" -}}
  {{- end -}}
{{- else if include "edge.http3" . -}}
  {{- fail "config.http3 needs a certificate: set tls.existingSecret" -}}
{{- else if and (include "edge.redirects" .) (not (or $config.trusted_proxies $config.proxy_protocol)) -}}
  {{- fail "https_redirect in config needs tls.existingSecret, or config.trusted_proxies or config.proxy_protocol if an ingress or a load balancer speaks TLS for edge" -}}
{{- end -}}
{{- include "edge.checkMemory" . -}}
{{- end }}

{{/* Pods are replaced one by one, so old and new serve together unless there is only one. */}}
{{- define "edge.checkRollout" -}}
{{- $first := lookup "v1" "Pod" .Release.Namespace (print (include "edge.name" .) "-0") -}}
{{- $running := dig "metadata" "annotations" "edge/purge-log" "" $first -}}
{{- if and $running (ne $running (include "edge.purgeLog" .)) -}}
  {{- if or (gt (int .Values.replicas) 1) (lookup "v1" "Pod" .Release.Namespace (print (include "edge.name" .) "-1")) -}}
    {{- fail "old and new pods would serve together and miss each other's purges: join, leave or rename a cluster while one replica runs, and change replicas in an upgrade of its own" -}}
  {{- end -}}
{{- end -}}
{{- end }}

{{/* The bound is that of docs/reference/limits.md. */}}
{{- define "edge.checkMemory" -}}
{{- $limit := (include "edge.resources" . | fromYaml).limits.memory -}}
{{- $unit := regexFind "[MG]i?" $limit -}}
{{- $bytes := mulf (trimSuffix $unit $limit) (get (dict "M" 1e6 "G" 1e9 "Mi" 1048576 "Gi" 1073741824) $unit) -}}
{{- $needed := add (div (mul .Values.cacheMiB 3) 2) 48 -}}
{{- if and .Values.persistence.enabled .Values.persistence.diskCache }}{{ $needed = add $needed 64 }}{{ end -}}
{{- if lt (int64 $bytes) (mul $needed 1048576) -}}
  {{- fail (printf "a cacheMiB of %d needs at least %dMi of memory, and resources gives it %s: raise that, leave it out, or lower cacheMiB" (int .Values.cacheMiB) $needed $limit) -}}
{{- end -}}
{{- end }}
