# Serves the modules that runner.lock pins, with signed artifacts from a registry.
# Before applying it, set the image and the repository, and create the ConfigMap:
#   kubectl create configmap runner --from-file=runner.lock --from-file=runner.toml --from-file=runner.pub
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
          image: registry.example.com/team/runner:1.0.0
          workingDir: /etc/runner
          args:
            - serve
            - --locked
            # Named, so that a ConfigMap without it stops the rollout. It may be empty.
            - --config=runner.toml
            - --addr=:8080
            - --metrics-addr=:9090
            # pprof has no authentication. Reach it with kubectl port-forward.
            - --admin-addr=127.0.0.1:9091
            # Half of the memory limit is for compiling. The other half holds this many guests,
            # each with its memory and up to 64 MiB of headers and bodies.
            - --max-concurrent=16
            - --max-memory=64MiB
            # Everyone can write to an emptyDir, so the cache is a folder inside it.
            - --cache-dir=/var/cache/runner/aot
            - --remote-cache=oci://registry.example.com/team/cache
            - --trust=runner.pub
            - --drain-timeout=30s
            - --log-format=json
          env:
            - name: DOCKER_CONFIG
              value: /etc/docker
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
          volumeMounts:
            - name: settings
              mountPath: /etc/runner
              readOnly: true
            - name: credentials
              mountPath: /etc/docker
              readOnly: true
            - name: cache
              mountPath: /var/cache/runner
      volumes:
        - name: settings
          configMap:
            name: runner
        - name: credentials
          secret:
            secretName: registry-credentials
            optional: true
            items:
              - key: .dockerconfigjson
                path: config.json
        - name: cache
          emptyDir:
            sizeLimit: 2Gi
