{{- if .Values.keda.enabled }}
{{- $name := include "sketchstream.name" . }}
{{- $kafka := .Values.kafka }}
{{- $files := include "sketchstream.secretFiles" (list $ "agent") | fromYaml }}
{{- $secrets := list }}
{{- $iam := eq $kafka.mechanism "AWS_MSK_IAM" }}
{{- range $parameter := list "password" "ca" "cert" "key" }}
  {{- with get $files (print "kafka_" $parameter) }}{{ $secrets = append $secrets (set . "parameter" $parameter) }}{{ end }}
{{- end }}
{{- if gt (int .Values.keda.minReplicas) (int .Values.keda.maxReplicas) }}
  {{- fail "keda.minReplicas is above keda.maxReplicas. Change one of them." }}
{{- end }}
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: {{ include "sketchstream.name" $ }}-agent
  namespace: {{ quote $.Release.Namespace }}
  labels:
    {{- include "sketchstream.labels" (list $ "agent") | nindent 4 }}
spec:
  scaleTargetRef:
    name: {{ $name }}-agent
  minReplicaCount: {{ int .Values.keda.minReplicas }}
  maxReplicaCount: {{ int .Values.keda.maxReplicas }}
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        # Agents that keep up have no lag, however busy they are, so they are taken away slowly.
        scaleDown:
          stabilizationWindowSeconds: 900
          policies: [{type: Pods, value: 1, periodSeconds: 600}]
  triggers:
    {{- range include "sketchstream.streams" . | splitList " " }}
    - type: kafka
      metadata:
        bootstrapServers: {{ quote $kafka.bootstrapServers }}
        consumerGroup: {{ print $.Values.prefix "sketch.agent." . | quote }}
        lagThreshold: {{ int64 $.Values.keda.lagThreshold | quote }}
        offsetResetPolicy: earliest
        # Kafka 4 no longer speaks the protocol of KEDA's default, 1.0.0.
        version: 2.4.0
        {{- if $iam }}
        sasl: oauthbearer
        saslTokenProvider: aws_msk_iam
        awsRegion: {{ quote $kafka.awsRegion }}
        {{- else if hasPrefix "SASL" $kafka.protocol }}
        sasl: {{ get (dict "PLAIN" "plaintext" "SCRAM-SHA-256" "scram_sha256" "SCRAM-SHA-512" "scram_sha512" "OAUTHBEARER" "oauthbearer") $kafka.mechanism }}
        {{- end }}
        {{- if hasSuffix "SSL" $kafka.protocol }}
        tls: enable
        {{- end }}
      {{- if or $secrets $iam }}
      authenticationRef:
        name: {{ $name }}-agent
      {{- end }}
    {{- end }}
{{- if or $secrets $iam }}
---
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata:
  name: {{ include "sketchstream.name" $ }}-agent
  namespace: {{ quote $.Release.Namespace }}
  labels:
    {{- include "sketchstream.labels" (list $ "agent") | nindent 4 }}
spec:
  {{- with $secrets }}
  secretTargetRef: {{- toYaml . | nindent 4 }}
  {{- end }}
  {{- if $iam }}
  # The role of KEDA's own operator.
  podIdentity: {provider: aws}
  {{- else if hasPrefix "SASL" $kafka.protocol }}
  env:
    - {parameter: username, name: SKETCHSTREAM_KAFKA_USER, containerName: agent}
    {{- $settings := include "sketchstream.settings" (list $ "agent") | fromYaml }}
    {{- range $parameter, $setting := dict "oauthTokenEndpointUri" "TOKEN_URL" "scopes" "SCOPE" "oauthExtensions" "EXTENSIONS" }}
    {{- if get $settings (print "KAFKA_OAUTH_" $setting) }}
    - {parameter: {{ $parameter }}, name: SKETCHSTREAM_KAFKA_OAUTH_{{ $setting }}, containerName: agent}
    {{- end }}
    {{- end }}
  {{- end }}
{{- end }}
{{- end }}
