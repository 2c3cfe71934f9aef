{{- if .Values.networkPolicy.enabled }}
{{- $policy := .Values.networkPolicy }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "sketchstream.name" $ }}
  namespace: {{ quote $.Release.Namespace }}
  labels:
    {{- include "sketchstream.labels" (list $ "") | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "sketchstream.selector" (list $ "") | nindent 6 }}
  policyTypes: [Ingress{{ if $policy.egress }}, Egress{{ end }}]
  ingress:
    - ports: [{port: 8080}, {port: 6379}]
      from:
        - podSelector:
            matchLabels: {{- include "sketchstream.selector" (list $ "") | nindent 14 }}
    {{- /* A rule with an empty `from` would admit everybody. */}}
    {{- with $policy.httpFrom }}
    - ports: [{port: 8080}]
      from: {{- toYaml . | nindent 8 }}
    {{- end }}
    {{- if and (.Values.mysql).enabled $policy.mysqlFrom }}
    - ports: [{port: 3306}]
      from: {{- toYaml $policy.mysqlFrom | nindent 8 }}
    {{- end }}
    {{- with $policy.metricsFrom }}
    - ports: [{port: 9464}]
      from: {{- toYaml . | nindent 8 }}
    {{- end }}
  {{- with $policy.egress }}
  egress:
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    - to:
        - podSelector:
            matchLabels: {{- include "sketchstream.selector" (list $ "") | nindent 14 }}
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
