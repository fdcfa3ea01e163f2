{{/*
The name of the release's objects. A Service's name starts with a letter and has no dot, and a
StatefulSet's leaves 11 of a label's 63 characters to its revision. A hash keeps altered names apart.
*/}}
{{- define "edge.name" -}}
{{- $name := .Release.Name -}}
{{- if not (contains "edge" $name) }}{{ $name = print $name "-edge" }}{{ end -}}
{{- if regexMatch "^[a-z][a-z0-9-]{0,51}$" $name -}}
{{ $name }}
{{- else -}}
edge-{{ .Release.Name | replace "." "-" | trunc 38 }}-{{ sha256sum .Release.Name | trunc 8 }}
{{- end -}}
{{- end }}

{{- define "edge.selector" -}}
app.kubernetes.io/name: edge
app.kubernetes.io/instance: {{ quote .Release.Name }}
{{- end }}

{{- define "edge.labels" -}}
{{ include "edge.selector" . }}
app.kubernetes.io/managed-by: {{ quote .Release.Service }}
{{- end }}

{{/* Each of the next six is "true" or empty. */}}

{{- define "edge.clustered" -}}
{{ if or .Values.cluster.url .Values.cluster.existingSecret }}true{{ end }}
{{- end }}

{{- define "edge.peers" -}}
{{ if and (include "edge.clustered" .) .Values.cluster.shareFetches }}true{{ end }}
{{- end }}

{{- define "edge.acme" -}}
{{- $config := .Values.config | default dict -}}
{{ if or $config.domain (hasKey $config "acme") }}true{{ end }}
{{- end }}

{{- define "edge.tls" -}}
{{- $on := or .Values.tls.existingSecret (include "edge.acme" .) -}}
{{- $sites := (.Values.config).sites | default list -}}
{{- range ternary $sites (list $sites) (kindIs "slice" $sites) }}{{ $on = or $on .tls_cert }}{{ end -}}
{{ if $on }}true{{ end }}
{{- end }}

{{- define "edge.redirects" -}}
{{- $on := false -}}
{{- $sites := (.Values.config).sites | default list -}}
{{- range append (ternary $sites (list $sites) (kindIs "slice" $sites)) (.Values.config | default dict) -}}
  {{- $on = or $on (has .https_redirect (list true "yes" "on")) -}}
{{- end -}}
{{ if $on }}true{{ end }}
{{- end }}

{{- define "edge.http3" -}}
{{ if has (.Values.config).http3 (list true "yes" "on") }}true{{ end }}
{{- end }}

{{/* Pods hear of each other's purges only if this is the same for both. */}}
{{- define "edge.purgeLog" -}}
{{ if include "edge.clustered" . }}cluster {{ (.Values.config).cluster_name | default "edge" }}{{ else }}none{{ end }}
{{- end }}

{{/* edge.yaml and the files beside it. */}}
{{- define "edge.files" -}}
{{- $v := .Values -}}
{{- $own := dict "listen" ":8080" "admin" ":8081" "cache_size" (printf "%dMiB" (int $v.cacheMiB)) -}}
{{- $_ := set $own "shutdown_delay" (printf "%ds" (int $v.shutdown.delaySeconds)) -}}
{{- $_ = set $own "shutdown_timeout" (printf "%ds" (int $v.shutdown.timeoutSeconds)) -}}
{{- if $v.origin -}}
  {{- $_ = set $own "origin" $v.origin -}}
{{- end -}}
{{- if include "edge.tls" . -}}
  {{- $_ = set $own "listen_tls" ":8443" -}}
{{- end -}}
{{- if $v.tls.existingSecret -}}
  {{- $_ = merge $own (dict "tls_cert" "/tls/tls.crt" "tls_key" "/tls/tls.key") -}}
{{- end -}}
{{- if and $v.persistence.enabled $v.persistence.diskCache -}}
  {{- $_ = merge $own (dict "disk" "/data/cache" "disk_size" (printf "%dMiB" (mul $v.persistence.sizeGiB 920))) -}}
{{- end -}}
{{- range $key, $value := $v.config }}{{ $_ = set $own $key $value }}{{ end -}}
{{ toYaml (merge (dict "edge.yaml" (print (toYaml $own) "\n")) ($v.files | default dict)) }}
{{- end }}

{{/* The memory request equals the limit, since a cache fills whatever it is given. */}}
{{- define "edge.resources" -}}
{{- $resources := deepCopy (.Values.resources | default dict) -}}
{{- $memory := printf "%dMi" (add (mul .Values.cacheMiB 2) 256) -}}
{{- $memory = ($resources.limits).memory | default ($resources.requests).memory | default $memory -}}
{{ toYaml (merge $resources (dict "limits" (dict "memory" $memory) "requests" (dict "memory" $memory))) }}
{{- end }}
