{{- if not .Values.redis.url }}
{{- $redis := .Values.redis.bundled }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ include "sketchstream.name" $ }}-redis
  namespace: {{ quote $.Release.Namespace }}
  labels:
    {{- include "sketchstream.labels" (list $ "redis") | nindent 4 }}
spec:
  serviceName: {{ include "sketchstream.name" . }}-redis
  replicas: 1
  selector:
    matchLabels: {{- include "sketchstream.selector" (list $ "redis") | nindent 6 }}
  template:
    metadata:
      # No version among the labels, so that an upgrade of the chart does not restart Redis.
      labels: {{- include "sketchstream.selector" (list $ "redis") | nindent 8 }}
    spec:
      {{- include "sketchstream.podBasics" . | nindent 6 }}
      containers:
        - name: redis
          image: {{ quote $redis.image }}
          command: [redis-server]
          args: [
            --bind, {{ ternary "::" .Values.listenAddress (eq .Values.listenAddress "[::]") | quote }},
            --port, "6379",
            --requirepass, $(REDISCLI_AUTH),
            --dir, /data,
            --appendonly, "yes",
            --save, "",
            --maxmemory, {{ quote $redis.maxMemory }},
            --maxmemory-policy, noeviction
          ]
          env:
            - name: REDISCLI_AUTH
              valueFrom:
                secretKeyRef: {{- include "sketchstream.bundledPassword" . | nindent 18 }}
          ports:
            - {name: redis, containerPort: 6379}
          # Redis accepts connections while it loads its data, and answers PING only afterwards.
          livenessProbe:
            tcpSocket: {port: redis}
            failureThreshold: 6
          readinessProbe:
            exec: {command: [redis-cli, -e, -p, "6379", ping]}
            periodSeconds: 5
            timeoutSeconds: 5
          resources: {{- toYaml $redis.resources | nindent 12 }}
          securityContext: {{- toYaml .Values.securityContext | nindent 12 }}
          volumeMounts:
            - {name: data, mountPath: /data}
      nodeSelector: {{ toJson $redis.nodeSelector }}
      tolerations: {{ toJson $redis.tolerations }}
  {{- if not $redis.persistence.enabled }}
      volumes:
        - {name: data, emptyDir: {}}
  {{- else }}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $redis.persistence.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          {{- /* A StatefulSet's claims cannot change, so a new default must not fail an upgrade. */}}
          {{- $running := lookup "apps/v1" "StatefulSet" .Release.Namespace (print (include "sketchstream.name" .) "-redis") }}
          {{- $claim := dig "spec" "volumeClaimTemplates" list $running | first | default dict }}
          requests: {storage: {{ dig "spec" "resources" "requests" "storage" $redis.persistence.size $claim | quote }}}
  {{- end }}
{{- end }}
