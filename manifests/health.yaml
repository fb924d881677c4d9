# Warns earlier of full disks than the built-in check does by itself.
apiVersion: skerry.dev/v1
kind: HealthCheck
metadata:
  name: disk-space
spec:
  warnAt: 80
  failAt: 92
---
# A program of your own. It exits with 0 for Passing, 1 for a Warning and 2 for Failing.
apiVersion: skerry.dev/v1
kind: HealthCheck
metadata:
  name: reboot-required
spec:
  command: [/bin/sh, -c, "if [ -e /run/reboot-required ]; then echo an update needs a reboot; exit 1; fi"]
  interval: 10m
  timeout: 5s
  points: { warning: 2 }
