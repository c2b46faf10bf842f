# The Dask cluster that both `batch` and `notebooks` start, each in its own namespace.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [cluster.yaml, autoscaler.yaml]
