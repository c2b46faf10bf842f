apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: seisdask-batch
resources: [../cluster, runner.yaml]
configMapGenerator:
  - {name: seisdask-job, files: [job.toml]}
# components: [../gpu]
# images:
#   - {name: seisdask, newName: YOUR_REGISTRY/seisdask}
