# The account as which Prometheus scrapes. It reads metrics, and nothing else:
#   kubectl apply -f manifests/monitoring/account.yaml
#   kubectl create token prometheus -n skerry-system --duration 8760h
apiVersion: v1
kind: ServiceAccount
metadata:
  name: prometheus
  namespace: skerry-system
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: prometheus
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: "system:monitoring" }
subjects:
  - { kind: ServiceAccount, name: prometheus, namespace: skerry-system }
