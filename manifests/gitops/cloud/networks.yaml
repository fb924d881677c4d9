apiVersion: skerry.dev/v1
kind: Network
metadata: { name: shop }
spec:
  ipv4: { cidr: 10.31.0.0/24 }
  namespaceSelector:
    matchLabels: { kubernetes.io/metadata.name: shop }
