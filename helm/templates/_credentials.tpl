{{/* How a role logs in to a server, as YAML. Takes the root, "agent" or "worker", and the server's key in the values. */}}
{{- define "sketchstream.login" -}}
{{- $root := index . 0 -}}
{{- $server := index . 2 -}}
{{- $own := get (get $root.Values (index . 1)) (printf "%sLogin" $server) | default dict -}}
{{- mergeOverwrite (deepCopy (get $root.Values $server).login) $own | toYaml -}}
{{- end }}

{{/* The servers that a role connects to, as YAML: for the start of its settings' names, its key in the values. Takes the root and the role. */}}
{{- define "sketchstream.servers" -}}
kafka: kafka
redis: redis
{{- if and (eq (last .) "agent") (first .).Values.schemaRegistry.url }}
schema_registry: schemaRegistry
{{- end }}
{{- end }}

{{/* These two give a Secret's name and key, as YAML. */}}
{{- define "sketchstream.token" -}}
{{- if .Values.http.tokenSecret -}}
{{ dict "name" .Values.http.tokenSecret "key" .Values.http.tokenKey | toYaml }}
{{- else -}}
{{ dict "name" (include "sketchstream.name" .) "key" "token" | toYaml }}
{{- end -}}
{{- end }}

{{- define "sketchstream.bundledPassword" -}}
{{- if .Values.redis.login.passwordSecret -}}
{{ dict "name" .Values.redis.login.passwordSecret "key" .Values.redis.login.passwordKey | toYaml }}
{{- else -}}
{{ dict "name" (include "sketchstream.name" .) "key" "redis-password" | toYaml }}
{{- end -}}
{{- end }}

{{/* The files that a role mounts, as YAML: for each file's name, a Secret and a key. Takes the root and the role. */}}
{{- define "sketchstream.secretFiles" -}}
{{- $root := first . -}}
{{- $role := last . -}}
{{- $files := dict -}}
{{- range $server, $key := include "sketchstream.servers" . | fromYaml -}}
  {{- $values := get $root.Values $key -}}
  {{- $login := include "sketchstream.login" (list $root $role $key) | fromYaml -}}
  {{- with $values.caSecret -}}
    {{- $_ := set $files (print $server "_ca") (dict "name" . "key" $values.caKey) -}}
  {{- end -}}
  {{- with $login.passwordSecret -}}
    {{- $_ := set $files (print $server "_password") (dict "name" . "key" $login.passwordKey) -}}
  {{- end -}}
  {{- with $login.certificateSecret -}}
    {{- $_ := set $files (print $server "_cert") (dict "name" . "key" $login.certificateKey) -}}
    {{- $_ := set $files (print $server "_key") (dict "name" . "key" $login.privateKeyKey) -}}
  {{- end -}}
{{- end -}}
{{- with ($root.Values.kafka.oauth).caSecret -}}
  {{- $_ := set $files "kafka_oauth_ca" (dict "name" . "key" ($root.Values.kafka.oauth.caKey | default "ca.crt")) -}}
{{- end -}}
{{- if not $root.Values.redis.url -}}
  {{- $_ := set $files "redis_password" (include "sketchstream.bundledPassword" $root | fromYaml) -}}
{{- end -}}
{{- with $root.Values.redis.sentinelLogin.passwordSecret -}}
  {{- $_ := set $files "sentinel_password" (dict "name" . "key" $root.Values.redis.sentinelLogin.passwordKey) -}}
{{- end -}}
{{- if and (eq $role "worker") (not $root.Values.http.open) -}}
  {{- $_ := set $files "http_token" (include "sketchstream.token" $root | fromYaml) -}}
{{- end -}}
{{- if and (eq $role "worker") ($root.Values.access).secret -}}
  {{- $_ := set $files "access" (dict "name" $root.Values.access.secret "key" $root.Values.access.key) -}}
{{- end -}}
{{- if and (eq $role "worker") ($root.Values.mysql).tlsSecret -}}
  {{- $mysql := $root.Values.mysql -}}
  {{- $_ := set $files "mysql_cert" (dict "name" $mysql.tlsSecret "key" $mysql.certificateKey) -}}
  {{- $_ := set $files "mysql_key" (dict "name" $mysql.tlsSecret "key" $mysql.privateKeyKey) -}}
{{- end -}}
{{- toYaml $files -}}
{{- end }}

{{/* Refuses credentials that would be ignored, or are missing. Takes the root and the role. */}}
{{- define "sketchstream.checkCredentials" -}}
{{- $root := first . -}}
{{- $role := last . -}}
{{- $values := $root.Values -}}
{{- $kafka := include "sketchstream.login" (list $root $role "kafka") | fromYaml -}}
{{- $redis := include "sketchstream.login" (list $root $role "redis") | fromYaml -}}
{{- $mechanism := ternary $values.kafka.mechanism "" (hasPrefix "SASL" $values.kafka.protocol) -}}
{{- $oauth := $values.kafka.oauth | default dict -}}
{{- if eq $mechanism "OAUTHBEARER" -}}
  {{- if not $oauth.tokenUrl -}}
    {{- fail "OAUTHBEARER needs the issuer's token endpoint. Set kafka.oauth.tokenUrl." -}}
  {{- end -}}
  {{- if and $oauth.caSecret (not (hasPrefix "https://" $oauth.tokenUrl)) -}}
    {{- fail "The issuer's certificate needs TLS. Set kafka.oauth.tokenUrl to an https:// URL." -}}
  {{- end -}}
{{- else if or $oauth.tokenUrl $oauth.scope $oauth.extensions $oauth.caSecret -}}
  {{- fail "kafka.oauth is only for OAUTHBEARER. Set kafka.mechanism to that, and kafka.protocol to SASL_SSL." -}}
{{- end -}}
{{- if eq $values.kafka.mechanism "AWS_MSK_IAM" -}}
  {{- if not (and (eq $values.kafka.protocol "SASL_SSL") $values.kafka.awsRegion) -}}
    {{- fail "AWS_MSK_IAM needs TLS and a region. Set kafka.protocol to SASL_SSL, and kafka.awsRegion." -}}
  {{- end -}}
  {{- if or $kafka.user $kafka.passwordSecret -}}
    {{- fail (printf "AWS_MSK_IAM takes no user or password. Leave them out, and set %s.serviceAccountName." $role) -}}
  {{- end -}}
{{- else if $values.kafka.awsRegion -}}
  {{- fail "kafka.awsRegion is only for AWS_MSK_IAM. Set kafka.mechanism to that, or leave it out." -}}
{{- else if $mechanism -}}
  {{- if not (and $kafka.user $kafka.passwordSecret) -}}
    {{- fail (printf "SASL needs a user and a passwordSecret. Set them in kafka.login or %s.kafkaLogin." $role) -}}
  {{- end -}}
{{- else if or $kafka.user $kafka.passwordSecret -}}
  {{- fail "A Kafka user or password needs SASL. Set kafka.protocol to SASL_SSL or SASL_PLAINTEXT." -}}
{{- end -}}
{{- if and (or $values.kafka.caSecret $kafka.certificateSecret) (not (hasSuffix "SSL" $values.kafka.protocol)) -}}
  {{- fail "A Kafka certificate needs TLS. Set kafka.protocol to SSL or SASL_SSL." -}}
{{- end -}}
{{- if and (or $values.redis.caSecret $redis.certificateSecret) (not (hasPrefix "rediss" $values.redis.url)) -}}
  {{- fail "A Redis certificate needs TLS. Set redis.url to a rediss://, rediss+sentinel:// or rediss+cluster:// URL." -}}
{{- end -}}
{{- if and (not $values.redis.url) (or $redis.user (get $values $role).redisLogin) -}}
  {{- fail "The chart's own Redis has one password and no users. Set redis.url to your Redis, or leave the users out." -}}
{{- end -}}
{{- $sentinel := $values.redis.sentinelLogin -}}
{{- if and (or $sentinel.user $sentinel.passwordSecret) (not (contains "+sentinel://" $values.redis.url)) -}}
  {{- fail "redis.sentinelLogin needs sentinels. Set redis.url to a redis+sentinel:// URL, or use redis.login." -}}
{{- end -}}
{{- if and $sentinel.user (not $sentinel.passwordSecret) -}}
  {{- fail "The sentinels' user has no password. Set redis.sentinelLogin.passwordSecret." -}}
{{- end -}}
{{- $registry := $values.schemaRegistry -}}
{{- if and (or $registry.login.user $registry.login.passwordSecret) (not $registry.url) -}}
  {{- fail "schemaRegistry.login has no registry to go to. Set schemaRegistry.url." -}}
{{- end -}}
{{- if and $registry.login.passwordSecret (not $registry.login.user) -}}
  {{- fail "The Schema Registry's password has no user. Set schemaRegistry.login.user." -}}
{{- end -}}
{{- if and (or $registry.caSecret $registry.login.certificateSecret) (not (hasPrefix "https://" $registry.url)) -}}
  {{- fail "A Schema Registry certificate needs TLS. Set schemaRegistry.url to an https:// URL." -}}
{{- end -}}
{{- if and $values.http.open $values.http.tokenSecret -}}
  {{- fail "http.open means no token. Leave out it or http.tokenSecret." -}}
{{- end -}}
{{- if and $values.http.open ($values.access).secret -}}
  {{- fail "http.open would let everybody read the streams that access.secret divides. Leave out one of them." -}}
{{- end -}}
{{- if and $values.http.open ($values.mysql).enabled -}}
  {{- fail "The MySQL port needs a token, and http.open means none. Leave out http.open or mysql.enabled." -}}
{{- end -}}
{{- if and ($values.mysql).tlsSecret (not ($values.mysql).enabled) -}}
  {{- fail "mysql.tlsSecret has no port to protect. Set mysql.enabled." -}}
{{- end -}}
{{- end }}
