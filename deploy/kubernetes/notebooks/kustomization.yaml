apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: seisdask-notebooks
resources: [../cluster]
# components: [../gpu]
# images:
#   - {name: seisdask, newName: YOUR_REGISTRY/seisdask}
