# GPU workers beside the CPU ones. Name this under `components` in `batch` or `notebooks`.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [workers.yaml]
