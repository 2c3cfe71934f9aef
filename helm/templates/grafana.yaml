{{- $name := include "sketchstream.name" . }}
{{- if ((.Values.grafana).datasource).enabled }}
{{- $own := .Values.grafana.datasource }}
{{- if not (.Values.mysql).enabled }}
  {{- fail "Grafana's data source needs the MySQL port. Set mysql.enabled." }}
{{- end }}
{{- if ne (empty .Values.mysql.tlsSecret) (empty $own.caCertificate) }}
  {{- fail "For TLS, Grafana needs the authority of the MySQL port's certificate. Set both mysql.tlsSecret and grafana.datasource.caCertificate, or neither." }}
{{- end }}
{{- $file := .Files.Get "files/grafana/provisioning/datasources/sketchstream.yaml" | fromYaml }}
{{- $source := first $file.datasources }}
{{- $_ := set $source "url" (printf "%s-mysql.%s.svc:%d" $name .Release.Namespace (int .Values.mysql.service.port)) }}
{{- $_ := set $source "user" $own.user }}
{{- with $own.caCertificate }}
  {{- $_ := set $source.jsonData "tlsAuthWithCACert" true }}
  {{- $_ := set $source.secureJsonData "tlsCACert" . }}
{{- end }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}-datasource
  namespace: {{ .Values.grafana.namespace | default .Release.Namespace | quote }}
  labels:
    {{- include "sketchstream.labels" (list $ "") | nindent 4 }}
    {{- with $own.labels }}{{ toYaml . | nindent 4 }}{{ end }}
data:
  sketchstream.yaml: {{ toYaml $file | toJson }}
{{- end }}
{{- if ((.Values.grafana).dashboards).enabled }}
{{- $own := .Values.grafana.dashboards }}
{{- $dashboards := dict }}
{{- range $stream := include "sketchstream.streams" . | splitList " " }}
  {{- with $.Files.Get (printf "files/grafana/dashboards/%s.json" $stream) }}
    {{- $_ := set $dashboards (printf "sketchstream-%s.json" $stream) . }}
  {{- end }}
{{- end }}
{{- if not $dashboards }}
  {{- fail "The dashboards are for the built-in streams, and this release counts none. Leave out grafana.dashboards.enabled." }}
{{- end }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}-dashboards
  namespace: {{ .Values.grafana.namespace | default .Release.Namespace | quote }}
  labels:
    {{- include "sketchstream.labels" (list $ "") | nindent 4 }}
    {{- with $own.labels }}{{ toYaml . | nindent 4 }}{{ end }}
  annotations: {{ toJson $own.annotations }}
data:
  {{- range $file, $text := $dashboards }}
  {{ $file }}: {{ toJson $text }}
  {{- end }}
{{- end }}
