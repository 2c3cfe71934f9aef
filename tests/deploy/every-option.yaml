image: {repository: registry.example/sketchstream, tag: "7", pullPolicy: Always, pullSecrets: [registry]}
prefix: prod.
topologies:
  orders: |
    # A comment with "quotes", {{ braces }} and $(DOLLARS).
    stream = "orders"
    format = "json-schema"

    [fields]
    ts = { type = "time" }
    customer = { type = "key", required = true }

    [sketches]
    customers = { kind = "ultraloglog", of = "customer" }
topologySettings: [timezone=Europe/London]
kafka:
  bootstrapServers: kafka:9093
  protocol: SASL_SSL
  mechanism: PLAIN
  caSecret: authority
  login: {certificateSecret: client}
redis:
  url: rediss+sentinel://sentinel:26379/main/0
  caSecret: authority
  login: {certificateSecret: client}
  sentinelLogin: {user: finder, passwordSecret: passwords, passwordKey: sentinel}
schemaRegistry:
  url: https://registry:8081
  caSecret: authority
  login: {user: reader, passwordSecret: passwords, passwordKey: registry, certificateSecret: client}
http:
  tokenSecret: api
  tokenKey: bearer
  service: {type: NodePort, port: 8000, annotations: {owner: data}}
mysql:
  enabled: true
  tlsSecret: client
  service: {type: NodePort, port: 3307, annotations: {owner: data}}
access: {secret: teams, key: teams.toml}
grafana:
  datasource: {enabled: true, user: growth, caCertificate: "-----BEGIN CERTIFICATE-----\n", labels: {team: data}}
ingress: {enabled: true, className: public, host: sketches.example, tlsSecret: site, annotations: {owner: data}}
agent:
  streams: [orders]
  kafkaLogin: {user: counter, passwordSecret: passwords, passwordKey: kafka-counter}
  redisLogin: {user: counter, passwordSecret: passwords, passwordKey: redis-counter}
  disruptionBudget: {maxUnavailable: 25%}
  extraEnv: [{name: SKETCHSTREAM_SESSION_TIMEOUT, value: "20"}]
  podAnnotations: {owner: data}
  podLabels: {team: data}
  nodeSelector: {pool: data}
  tolerations: [{key: data, operator: Exists}]
  priorityClassName: counting
worker:
  cacheMegabytes: 64
  kafkaLogin: {user: answerer, passwordSecret: passwords, passwordKey: kafka-answerer}
  redisLogin: {user: answerer, passwordSecret: passwords, passwordKey: redis-answerer}
  affinity:
    nodeAffinity:
      requiredDuringSchedulingIgnoredDuringExecution:
        nodeSelectorTerms: [{matchExpressions: [{key: pool, operator: Exists}]}]
keda: {enabled: true}
monitoring:
  exportResults: true
  serviceMonitor: {enabled: true, labels: {release: prometheus}}
  alerts: {enabled: true, labels: {release: prometheus}}
networkPolicy:
  enabled: true
  httpFrom: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: ingress}}}]
  mysqlFrom: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: grafana}}}]
  metricsFrom: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: monitoring}}}]
  egress: [{ports: [{port: 9093}, {port: 6380}, {port: 26379}, {port: 8081}]}]
