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
          # One worker a GPU. The resource is how kernels on device "cuda" find it.
          args:
            [dask, worker, --name, $(DASK_WORKER_NAME), --host, $(POD_IP), --nthreads, "1", --memory-limit, 15GiB,
             --resources, GPU=1, --no-dashboard, --dashboard-address, "$(POD_IP):8788"]
          envFrom:
            - secretRef: {name: seisdask-storage}
          env:
            - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
            - {name: MALLOC_TRIM_THRESHOLD_, value: "134217728"}
            - {name: MALLOC_MMAP_THRESHOLD_, value: "33554432"}
          resources:
            requests: {cpu: "2", memory: 16Gi}
            limits: {memory: 16Gi, nvidia.com/gpu: "1"}
          securityContext: {allowPrivilegeEscalation: false}
