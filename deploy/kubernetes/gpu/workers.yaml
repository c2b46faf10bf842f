apiVersion: kubernetes.dask.org/v1
kind: DaskWorkerGroup
metadata:
  name: seisdask-gpu
spec:
  cluster: seisdask
  worker:
    replicas: 1
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001}
      tolerations:
        - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
      containers:
        - name: worker
          image: seisdask:gpu
          # Several workers share the GPU, since reading and writing a tile take longer than its kernels. The limit is
          # for each, and Dask pauses one at 80% of it. The resource is how kernels on device "cuda" find them.
          args:
            [dask, worker, --name, $(DASK_WORKER_NAME), --host, $(POD_IP), --nworkers, "6", --nthreads, "1",
             --memory-limit, 5GiB, --resources, GPU=1, --no-dashboard, --dashboard-address, "$(POD_IP):0"]
          envFrom:
            - secretRef: {name: seisdask-storage}
          env:
            - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
            - {name: MALLOC_TRIM_THRESHOLD_, value: "134217728"}
            - {name: MALLOC_MMAP_THRESHOLD_, value: "33554432"}
          resources:
            requests: {cpu: "6", memory: 32Gi}
            limits: {memory: 32Gi, nvidia.com/gpu: "1"}
          securityContext: {allowPrivilegeEscalation: false}
