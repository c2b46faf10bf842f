# GPU workers beside the CPU ones. Name this under `components` in `batch` or `notebooks`.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [workers.yaml]
patches:
  # To shrink a cluster, the operator removes whichever workers are idle. It would take GPU workers too, for good.
  - patch: |
      $patch: delete
      apiVersion: kubernetes.dask.org/v1
      kind: DaskAutoscaler
      metadata: {name: seisdask}
