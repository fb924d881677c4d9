# Apply this by hand, once. It is not in the folder that it syncs.
apiVersion: v1
kind: ServiceAccount
metadata: { name: deployer, namespace: skerry-system }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: { name: deployer }
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: cluster-admin }
subjects:
  - { kind: ServiceAccount, name: deployer, namespace: skerry-system }
---
apiVersion: skerry.dev/v1
kind: GitSync
metadata: { name: production, namespace: skerry-system }
spec:
  url: https://git.example.com/ops/cloud.git
  ref: main
  path: cloud
  interval: 1m
  prune: true
  serviceAccountName: deployer
  secretName: git
