# An example that has not been run on a cluster. It needs an image built from the Dockerfile, and a token:
#   kubectl create secret generic edge --from-literal=token="$(openssl rand -hex 24)"
#
# A purge reaches only the pod that gets it. For more than one replica, or for rolling updates, join
# the pods with `cluster:` (docs/guides/cluster.md) first.
apiVersion: v1
kind: ConfigMap
metadata:
  name: edge
data:
  edge.yaml: |
    origin: http://app:3000
    admin: :8081
    cache_size: 512MiB
    log_format: json
    # A PURGE sent to the Service edge-admin has that name as its Host, not the site's.
    purge_any_host: true
    # Time for the Service to stop sending visitors.
    shutdown_delay: 5s
    # The ingress controller's pods.
    #trusted_proxies: [10.0.0.0/8]
    #cluster: nats://nats:4222
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: edge
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: edge}
  template:
    metadata:
      labels: {app: edge}
    spec:
      automountServiceAccountToken: false
      # Kubernetes would set EDGE_* variables for the Services below.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: edge
          image: edge:local
          args: [serve, --config, /etc/edge/edge.yaml]
          env:
            - name: EDGE_ADMIN_TOKEN
              valueFrom:
                secretKeyRef: {name: edge, key: token}
          ports:
            - {name: http, containerPort: 8080}
            - {name: admin, containerPort: 8081}
          # A node without its broker still serves, from the origin.
          readinessProbe:
            httpGet: {path: "/readyz?exclude=cluster", port: admin}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/edge, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: edge}
        # Large responses wait here while they are stored, up to limits.spool.
        - name: tmp
          emptyDir: {sizeLimit: 2Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: edge
spec:
  selector: {app: edge}
  ports:
    - {name: http, port: 80, targetPort: http}
---
# The application sends its purges here.
apiVersion: v1
kind: Service
metadata:
  name: edge-admin
spec:
  selector: {app: edge}
  ports:
    - {name: admin, port: 8081, targetPort: admin}
