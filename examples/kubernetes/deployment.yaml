# Serves an image that `runner image` has built. Before applying it, set the image to what that command prints:
#   image=$(runner image --push oci://registry.example.com/team/shop:1)
#   kubectl set image --local -f deployment.yaml -o yaml runner="$image" | kubectl apply -f - -f service.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: runner
spec:
  replicas: 3
  selector:
    matchLabels:
      app: runner
  template:
    metadata:
      labels:
        app: runner
    spec:
      automountServiceAccountToken: false
      # Longer than the pause before SIGTERM and the drain together.
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: runner
          # With a digest, every node runs the same code even if the tag moves.
          image: registry.example.com/team/shop:1@sha256:0000000000000000000000000000000000000000000000000000000000000000
          args:
            - serve
            - --require-cached
            - --metrics-addr=:9090
            # pprof has no authentication. Reach it with kubectl port-forward.
            - --admin-addr=127.0.0.1:9091
            # Half of the memory limit holds this many guests, each with its memory and up to 64 MiB of headers and bodies.
            - --max-concurrent=16
            - --max-memory=64MiB
            - --drain-timeout=30s
            - --log-format=json
          ports:
            - name: http
              containerPort: 8080
            - name: metrics
              containerPort: 9090
          readinessProbe:
            httpGet:
              path: /_runner/readyz
              port: http
            periodSeconds: 2
          livenessProbe:
            httpGet:
              path: /_runner/healthz
              port: http
          lifecycle:
            # Lets the Service stop sending requests first. Needs Kubernetes 1.30.
            preStop:
              sleep:
                seconds: 5
          resources:
            requests:
              cpu: 500m
              memory: 4Gi
            limits:
              memory: 4Gi
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
