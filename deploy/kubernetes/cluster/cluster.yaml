apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: seisdask
spec:
  worker:
    replicas: 2  # At the start. autoscaler.yaml sets the range.
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001}
      containers:
        - name: worker
          image: seisdask:cpu
          # Dask pauses a worker at 80% of --memory-limit, so that is the most that a plan may need.
          args:
            [dask, worker, --name, $(DASK_WORKER_NAME), --host, $(POD_IP), --nthreads, "1", --memory-limit, 3.5GiB,
             --no-dashboard, --dashboard-address, "$(POD_IP):8788"]
          envFrom:
            - secretRef: {name: seisdask-storage}
          env:
            - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
            # Keep kernels' temporaries in the heap; Dask's default returns each one to the system.
            - {name: MALLOC_TRIM_THRESHOLD_, value: "134217728"}
            - {name: MALLOC_MMAP_THRESHOLD_, value: "33554432"}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {cpu: "1", memory: 4Gi}
          securityContext: {allowPrivilegeEscalation: false}
  scheduler:
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001}
      containers:
        - name: scheduler
          image: seisdask:cpu
          # It listens on the pod's loopback too, which `kubectl port-forward` dials. `dask scheduler` takes one host.
          args:
            - dask
            - spec
            - --spec
            - >-
              {"cls": "distributed.Scheduler", "opts": {"host": ["$(POD_IP)", "127.0.0.1"], "port": 8786,
              "dashboard_address": "$(POD_IP):8787,127.0.0.1:8787"}}
          env:
            - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
            # The operator asks `api` how many workers are wanted, and how long the cluster has been idle.
            - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
              value: >-
                ["distributed.http.scheduler.api", "distributed.http.scheduler.info", "distributed.http.scheduler.json",
                "distributed.http.scheduler.prometheus", "distributed.http.health", "distributed.http.statics"]
            # The runner keeps two tasks a worker in hand. Dask's default would add workers only if those took 5 s.
            - {name: DASK_DISTRIBUTED__ADAPTIVE__TARGET_DURATION, value: 500ms}
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
            periodSeconds: 5
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext: {allowPrivilegeEscalation: false}
    # A scheduler runs any code that it is sent: keep it inside the cluster.
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: seisdask
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
