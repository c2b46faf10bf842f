apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: seisdask-batch
resources: [../cluster, runner.yaml]
patches:
  # The operator removes the cluster, with all its workers, after this many seconds with no task. It must be longer
  # than the job file's cluster.wait_seconds (600), and than a runner takes to be replaced.
  - target: {kind: DaskCluster}
    patch: '[{"op": "add", "path": "/spec/idleTimeout", "value": 900}]'
configMapGenerator:
  - {name: seisdask-job, files: [job.toml]}
# components: [../gpu]
# images:
#   - {name: seisdask, newName: YOUR_REGISTRY/seisdask}
