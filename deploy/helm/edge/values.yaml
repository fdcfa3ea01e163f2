# docs/guides/install.md has examples.

# Required: an image built from the Dockerfile, with its tag or digest, such as registry.example/edge:1.0.
image: ""
imagePullPolicy: IfNotPresent
# Such as [{name: registry}].
imagePullSecrets: []

# Your application, such as http://app:3000. Required, unless config has an origin or sites.
origin: ""

# Keys of edge.yaml (docs/reference/configuration.md). A change replaces the pods.
config:
  log_format: json
  # A PURGE sent to the admin Service has that Service's name as its Host, not the site's.
  purge_any_host: true

# Files to put beside edge.yaml, where config can name them: {origin-ca.pem: "-----BEGIN ..."}.
files: {}
# Names of Secrets to mount at /secrets/NAME, where config can name their files.
secrets: []
# More variables for the container, such as [{name: GOGC, value: "200"}].
env: []

# More than one needs a broker.
replicas: 1
# The broker, which is NATS with JetStream. Give url or existingSecret.
cluster:
  # Such as nats://nats:4222. Commas separate servers.
  url: ""
  # A Secret that holds the URL, if that has a password or a token in it.
  existingSecret: ""
  key: url
  # The pods fetch each URL once for all, and ask each other for it on TCP port 8082.
  shareFetches: true

adminToken:
  # Without one, the chart makes a token and keeps it across upgrades.
  existingSecret: ""
  key: token

tls:
  # A Secret with tls.crt and tls.key, such as cert-manager writes. A renewal needs no restart.
  existingSecret: ""

# Each pod's cache in memory.
cacheMiB: 256
# Unless you give them, the memory request and limit are twice cacheMiB plus 256Mi.
resources:
  requests: {cpu: 250m}

# A volume for each pod. It keeps what ACME obtains, and the disk cache.
persistence:
  enabled: false
  sizeGiB: 10
  # Empty for the cluster's default.
  storageClass: ""
  # The disk cache takes up to nine tenths of the volume.
  diskCache: true

# The pod's grace period is these two and 15 seconds more.
shutdown:
  # How long a stopping pod takes new visitors, while Services and load balancers learn of it.
  delaySeconds: 5
  # How long requests in flight then have.
  timeoutSeconds: 30

# The visitors' Service. The admin Service is always of type ClusterIP.
service:
  type: ClusterIP
  httpPort: 80
  # Redirects lead to port 443, whatever this is.
  httpsPort: 443
  annotations: {}
  # With NodePort or LoadBalancer, Local keeps the visitor's address, and Cluster hides it behind a node's.
  externalTrafficPolicy: Local

# Needs the Prometheus operator.
serviceMonitor:
  enabled: false
  # What your Prometheus selects ServiceMonitors by.
  labels: {}
  interval: 30s

podAnnotations: {}
podLabels: {}
# On OpenShift, which assigns the three IDs, set them to null.
podSecurityContext:
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
# Without any, the pods prefer different machines.
topologySpreadConstraints: []
