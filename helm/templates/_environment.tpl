{{/* The sentinels' login has no settings of its own, and goes in the URL. */}}
{{- define "sketchstream.redisUrl" -}}
{{- .Values.redis.url | default (printf "redis://%s-redis:6379/0" (include "sketchstream.name" .)) -}}
{{- if .Values.redis.sentinelLogin.passwordSecret -}}
?sentinel_password_file=/etc/sketchstream/secrets/sentinel_password
{{- with .Values.redis.sentinelLogin.user }}&sentinel_user={{ urlquery . }}{{ end -}}
{{- end -}}
{{- end }}

{{/* A role's settings, as a YAML map of variables without their SKETCHSTREAM_. Takes the root and the role. */}}
{{- define "sketchstream.settings" -}}
{{- $root := first . -}}
{{- $role := last . -}}
{{- $values := $root.Values -}}
KAFKA: {{ quote $values.kafka.bootstrapServers }}
KAFKA_PROTOCOL: {{ $values.kafka.protocol }}
{{- if hasPrefix "SASL" $values.kafka.protocol }}
KAFKA_MECHANISM: {{ $values.kafka.mechanism }}
{{- end }}
{{- range $name, $key := dict "TOKEN_URL" "tokenUrl" "SCOPE" "scope" "EXTENSIONS" "extensions" }}
{{- with get ($values.kafka.oauth | default dict) $key }}
KAFKA_OAUTH_{{ $name }}: {{ quote . }}
{{- end }}
{{- end }}
{{- with $values.kafka.awsRegion }}
KAFKA_AWS_REGION: {{ quote . }}
{{- end }}
REDIS: {{ include "sketchstream.redisUrl" $root | quote }}
{{- $servers := include "sketchstream.servers" . | fromYaml }}
{{- if $servers.schema_registry }}
SCHEMA_REGISTRY: {{ quote $values.schemaRegistry.url }}
{{- end }}
{{- range $server, $key := $servers }}
{{- with (include "sketchstream.login" (list $root $role $key) | fromYaml).user }}
{{ upper $server }}_USER: {{ quote . }}
{{- end }}
{{- end }}
{{- range $file, $_ := omit (include "sketchstream.secretFiles" . | fromYaml) "sentinel_password" "access" }}
{{ upper $file }}_FILE: /etc/sketchstream/secrets/{{ $file }}
{{- end }}
PREFIX: {{ quote $values.prefix }}
MONITOR: "{{ $values.listenAddress }}:9464"
WAIT_FOR_SERVERS: "true"
STUCK_AFTER: {{ int $values.monitoring.stuckAfterSeconds | quote }}
LOG_FORMAT: {{ $values.monitoring.logFormat }}
{{- if eq $role "worker" }}
CACHE_MEGABYTES: {{ int $values.worker.cacheMegabytes | quote }}
EXPORT_RESULTS: {{ quote $values.monitoring.exportResults }}
HTTP: "{{ $values.listenAddress }}:8080"
{{- if ($values.mysql).enabled }}
MYSQL: "{{ $values.listenAddress }}:3306"
{{- end }}
{{- if ($values.access).secret }}
ACCESS: /etc/sketchstream/secrets/access
{{- end }}
{{- if $values.http.open }}
HTTP_OPEN: "true"
{{- if $values.ingress.enabled }}
HTTP_HOSTS: {{ quote $values.ingress.host }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}
