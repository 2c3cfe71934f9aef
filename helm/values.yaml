# No image is published. Build one at the root of the checkout, push it, and name it here:
#   docker build -t REGISTRY/sketchstream:0.2.0 . && docker push REGISTRY/sketchstream:0.1.0
# The default name works only where an image of that name has been loaded into the nodes, as by `kind load`.
image:
  repository: sketchstream
  # The chart's appVersion if empty.
  tag: ""
  pullPolicy: IfNotPresent
  # Names of Secrets.
  pullSecrets: []

# In place of RELEASE-sketchstream, at the start of every object's name.
fullnameOverride: ""

# Put in front of every topic, consumer group and Redis key.
prefix: ""

# Topology files by name, in place of the built-in ones: --set-file topologies.orders=orders.toml
# A change rolls the agents and the workers.
topologies: {}
# Overrides of topology settings, such as timezone=Europe/London.
topologySettings: []

kafka:
  bootstrapServers: kafka:9092
  # PLAINTEXT, SSL, SASL_PLAINTEXT or SASL_SSL.
  protocol: PLAINTEXT
  # With SASL: PLAIN, SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER or AWS_MSK_IAM.
  mechanism: SCRAM-SHA-512
  # With OAUTHBEARER. The login's user and password are the client's id and secret.
  oauth:
    tokenUrl: ""
    # With spaces between.
    scope: ""
    # SASL extensions, such as logicalCluster=lkc-123,identityPoolId=pool-456
    extensions: ""
    # An existing Secret with the authority that signed the issuer's certificate. If empty, the system's are trusted.
    caSecret: ""
    caKey: ca.crt
  # With AWS_MSK_IAM, which takes no user or password: see agent.serviceAccountName and worker.serviceAccountName.
  awsRegion: ""
  # An existing Secret with the authority that signed the brokers' certificates. If empty, the system's are trusted.
  caSecret: ""
  caKey: ca.crt
  # agent.kafkaLogin and worker.kafkaLogin override any of these.
  login:
    user: ""
    # An existing Secret, and the key in it.
    passwordSecret: ""
    passwordKey: password
    # An existing Secret with a client certificate, and the keys in it.
    certificateSecret: ""
    certificateKey: tls.crt
    privateKeyKey: tls.key

redis:
  # Your Redis, without its password: redis://HOST:6379/0, redis+sentinel://HOST:26379,HOST:26379/NAME/0 or
  # redis+cluster://HOST:6379,HOST:6379, and rediss for TLS. If empty, the chart runs one.
  url: ""
  # These are like Kafka's. The chart's own Redis takes login.passwordSecret, and without it generates a password.
  caSecret: ""
  caKey: ca.crt
  login:
    user: ""
    passwordSecret: ""
    passwordKey: password
    certificateSecret: ""
    certificateKey: tls.crt
    privateKeyKey: tls.key
  # The sentinels' own login, if they have one. `login` is the master's.
  sentinelLogin:
    user: ""
    passwordSecret: ""
    passwordKey: password
  # The chart's own Redis: one pod, with an append-only file, that never evicts.
  bundled:
    image: redis:8-alpine
    # When it is full, counting pauses and Kafka keeps the backlog. `sketchstream check` prints the worst case.
    # This covers that of clickstream and search-query together, samples included, on 4 partitions.
    # Keep the memory limit at twice this, for rewriting the append-only file.
    maxMemory: 7gb
    resources:
      requests: {cpu: 100m, memory: 1Gi}
      limits: {memory: 14Gi}
    persistence:
      # Without a volume, a new pod means counting again from what Kafka still holds.
      enabled: true
      # Three times maxMemory. An upgrade keeps the size that the release has, which Kubernetes does not let it change.
      size: 21Gi
      # The cluster's default if empty.
      storageClass: ""
    nodeSelector: {}
    tolerations: []

# For topologies whose format is avro, protobuf or json-schema. Only the agents connect to it.
schemaRegistry:
  # http://HOST:8081 or https://HOST:8081, without a login.
  url: ""
  # These are like Kafka's. The user and the password are for basic authentication.
  caSecret: ""
  caKey: ca.crt
  login:
    user: ""
    passwordSecret: ""
    passwordKey: password
    certificateSecret: ""
    certificateKey: tls.crt
    privateKeyKey: tls.key

# The worker's API and dashboard.
http:
  # An existing Secret with the bearer token. If empty, one is generated and kept across upgrades.
  tokenSecret: ""
  tokenKey: token
  # No token at all, for when something in front does the authentication.
  open: false
  service:
    type: ClusterIP
    port: 80
    annotations: {}

# SQL over the MySQL protocol, on the Service NAME-mysql. The password is the token above, or a team's.
mysql:
  enabled: false
  # An existing Secret with the server's certificate, and the keys in it. With it, clients must use TLS.
  tlsSecret: ""
  certificateKey: tls.crt
  privateKeyKey: tls.key
  service:
    type: ClusterIP
    port: 3306
    annotations: {}

# Tokens by team, for HTTP and MySQL: an existing Secret with the file of `worker --access`, and the key in it.
# The workers follow a change to it with no restart.
access:
  secret: ""
  key: access.toml

# ConfigMaps for the sidecars of Grafana's own chart. Give them the labels by which yours select.
grafana:
  # Where the sidecars look. The release's if empty.
  namespace: ""
  # Needs mysql.enabled. Its password is SKETCHSTREAM_TOKEN in Grafana's environment.
  datasource:
    enabled: false
    labels: {grafana_datasource: "1"}
    # With a team's token, the team's name.
    user: grafana
    # With mysql.tlsSecret, the authority that signed it: --set-file grafana.datasource.caCertificate=ca.crt
    caCertificate: ""
  # One for each built-in stream that the release counts.
  dashboards:
    enabled: false
    labels: {grafana_dashboard: "1"}
    annotations: {}

ingress:
  enabled: false
  className: ""
  host: ""
  # An existing Secret with the host's certificate. Without TLS the token travels in the clear.
  tlsSecret: ""
  annotations: {}

agent:
  # A stream is shared among at most as many agents as its topic has partitions.
  replicas: 2
  # All streams if empty.
  streams: []
  kafkaLogin: {}
  redisLogin: {}
  # An agent peaks at about 250 MB on the built-in streams. The limit leaves room for more partitions and streams.
  resources:
    requests: {cpu: 500m, memory: 512Mi}
    limits: {memory: 2Gi}
  disruptionBudget:
    enabled: true
    maxUnavailable: 1
  extraEnv: []
  podAnnotations: {}
  podLabels: {}
  nodeSelector: {}
  tolerations: []
  # If empty, the pods prefer different nodes.
  affinity: {}
  priorityClassName: ""
  # An existing ServiceAccount, such as one that EKS gives an IAM role.
  serviceAccountName: ""

worker:
  replicas: 2
  # For the panes that were read last. A worker peaks at about 350 MB more, so raise its resources with this.
  cacheMegabytes: 256
  kafkaLogin: {}
  redisLogin: {}
  # Beside that it runs up to three SQL engines, each of about 150 MB, and of 1,000 MB at most.
  resources:
    requests: {cpu: 250m, memory: 1Gi}
    limits: {memory: 4Gi}
  disruptionBudget:
    enabled: true
    maxUnavailable: 1
  extraEnv: []
  podAnnotations: {}
  podLabels: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""
  # An existing ServiceAccount, such as one that EKS gives an IAM role.
  serviceAccountName: ""

# Scales the agents by their lag, in place of agent.replicas. Needs KEDA, which logs in to Kafka as the agents do.
keda:
  enabled: false
  minReplicas: 1
  maxReplicas: 4
  # Records of lag for each agent. Offsets are committed every 2 s, so keep it well above 3 s of one agent's traffic.
  lagThreshold: 1000000

monitoring:
  # text or json.
  logFormat: json
  # How long work may stand still, while Kafka and Redis answer, before the liveness probe fails.
  stuckAfterSeconds: 120
  # Adds the standing queries' latest results, and so keys from your events, to the workers' metrics.
  exportResults: false
  # These two need the Prometheus Operator. Give them the labels by which your Prometheus selects.
  serviceMonitor:
    enabled: false
    interval: 30s
    labels: {}
  alerts:
    enabled: false
    labels: {}

networkPolicy:
  enabled: false
  # Lists of NetworkPolicy peers. An empty one admits nobody from outside the release.
  httpFrom: []
  mysqlFrom: []
  metricsFrom: []
  # Egress rules that reach Kafka and your Redis. With any, nothing else but DNS and the release can be reached.
  # For a Redis Cluster they must cover every node, replicas too, and not only those in redis.url.
  egress: []

# "[::]" in a cluster whose pods have IPv6 addresses.
listenAddress: 0.0.0.0

# Both meet the restricted Pod Security level. On OpenShift, set the three ids to null.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  seccompProfile:
    type: RuntimeDefault
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
