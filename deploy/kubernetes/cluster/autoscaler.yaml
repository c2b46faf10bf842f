# The number of CPU workers follows the work. GPU workers are not scaled.
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: seisdask
spec:
  cluster: seisdask
  minimum: 1  # A job waits for a worker before it submits anything.
  maximum: 32
