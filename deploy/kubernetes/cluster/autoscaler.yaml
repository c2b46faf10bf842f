# The number of workers follows the work. The `gpu` component leaves this out.
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: seisdask
spec:
  cluster: seisdask
  minimum: 1  # A job waits for a worker before it submits anything.
  maximum: 32
