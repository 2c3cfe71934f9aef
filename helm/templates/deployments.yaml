{{- range $role := list "agent" "worker" }}
{{- $own := get $.Values $role }}
{{- $me := list $ $role }}
{{- $files := include "sketchstream.secretFiles" $me | fromYaml }}
{{- include "sketchstream.checkCredentials" $me }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "sketchstream.name" $ }}-{{ $role }}
  namespace: {{ quote $.Release.Namespace }}
  labels: {{- include "sketchstream.labels" $me | nindent 4 }}
spec:
  {{- if not (and (eq $role "agent") $.Values.keda.enabled) }}
  replicas: {{ int $own.replicas }}
  {{- end }}
  # An agent learns that its topology does not fit a checkpoint only once it is ready and has been given a partition.
  minReadySeconds: 15
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {{- include "sketchstream.selector" $me | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "sketchstream.labels" $me | nindent 8 }}
        sketchstream/monitored: "true"
        {{- with $own.podLabels }}{{ toYaml . | nindent 8 }}{{ end }}
      annotations:
        checksum/topologies: {{ toJson $.Values.topologies | sha256sum | quote }}
        {{- with $own.podAnnotations }}{{ toYaml . | nindent 8 }}{{ end }}
    spec:
      {{- include "sketchstream.podBasics" $ | nindent 6 }}
      {{- with $own.serviceAccountName }}
      serviceAccountName: {{ quote . }}
      {{- end }}
      containers:
        - name: {{ $role }}
          image: {{ include "sketchstream.image" $ | quote }}
          imagePullPolicy: {{ $.Values.image.pullPolicy }}
          args:
            - {{ $role }}
            {{- range $own.streams }}
            - {{ quote . }}
            {{- end }}
            {{- if $.Values.topologies }}
            - --topology=/etc/sketchstream/topologies
            {{- end }}
            {{- range $.Values.topologySettings }}
            - {{ print "--set=" . | quote }}
            {{- end }}
          env:
            {{- range $name, $value := include "sketchstream.settings" $me | fromYaml }}
            - name: SKETCHSTREAM_{{ $name }}
              value: {{ quote $value }}
            {{- end }}
            {{- with $own.extraEnv }}{{ toYaml . | nindent 12 }}{{ end }}
          ports:
            - {name: monitor, containerPort: 9464}
            {{- if eq $role "worker" }}
            - {name: http, containerPort: 8080}
            {{- if ($.Values.mysql).enabled }}
            - {name: mysql, containerPort: 3306}
            {{- end }}
            {{- end }}
          startupProbe:
            httpGet: {path: /healthz, port: monitor}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: monitor}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: monitor}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 3
          {{- if eq $role "worker" }}
          lifecycle:
            # Requests still arrive for a moment after the pod has been taken out of its Service.
            preStop:
              exec: {command: [sleep, "3"]}
          {{- end }}
          resources: {{- toYaml $own.resources | nindent 12 }}
          securityContext: {{- toYaml $.Values.securityContext | nindent 12 }}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            {{- if $.Values.topologies }}
            - {name: topologies, mountPath: /etc/sketchstream/topologies, readOnly: true}
            {{- end }}
            {{- if $files }}
            - {name: secrets, mountPath: /etc/sketchstream/secrets, readOnly: true}
            {{- end }}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 64Mi}
        {{- if $.Values.topologies }}
        - name: topologies
          configMap:
            name: {{ include "sketchstream.name" $ }}-topologies
        {{- end }}
        {{- if $files }}
        - name: secrets
          projected:
            defaultMode: 288 # 0440
            sources:
              {{- range $file, $secret := $files }}
              - secret:
                  name: {{ quote $secret.name }}
                  items: [{key: {{ quote $secret.key }}, path: {{ $file }}}]
              {{- end }}
        {{- end }}
      nodeSelector: {{ toJson $own.nodeSelector }}
      tolerations: {{ toJson $own.tolerations }}
      {{- with $own.priorityClassName }}
      priorityClassName: {{ quote . }}
      {{- end }}
      affinity:
        {{- if $own.affinity }}
        {{- toYaml $own.affinity | nindent 8 }}
        {{- else }}
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {{- include "sketchstream.selector" $me | nindent 20 }}
        {{- end }}
{{- end }}
