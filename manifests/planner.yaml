# An account for `kubectl skerry plan` in CI. It reads all but Secrets, and changes nothing:
#   kubectl apply -f manifests/planner.yaml
#   kubectl skerry grant planner --role planner --cluster-wide > planner.kubeconfig
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: planner
rules:
  - apiGroups: [skerry.dev, rbac.authorization.k8s.io, coordination.k8s.io]
    resources: ["*"]
    verbs: [list]
  - apiGroups: [skerry.dev]
    resources: [gitsyncs]
    verbs: [get]
  - apiGroups: [""]
    resources: [namespaces, resourcequotas, configmaps, serviceaccounts]
    verbs: [list]
