{{- if (.Values.mysql).enabled }}
{{- /* Apart from HTTP's, so that a load balancer for one does not expose the other. */}}
apiVersion: v1
kind: Service
metadata:
  name: {{ include "sketchstream.name" $ }}-mysql
  namespace: {{ quote $.Release.Namespace }}
  labels:
    {{- include "sketchstream.labels" (list $ "worker") | nindent 4 }}
  annotations: {{ toJson .Values.mysql.service.annotations }}
spec:
  type: {{ .Values.mysql.service.type }}
  selector: {{- include "sketchstream.selector" (list $ "worker") | nindent 4 }}
  ports:
    - {name: mysql, port: {{ int .Values.mysql.service.port }}, targetPort: mysql}
{{- end }}
