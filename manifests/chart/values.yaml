# The VMs are named RELEASE-0, RELEASE-1 and so on. Lowering the count deletes the last ones with their disks.
count: 1
# Running, Paused, Stopped or Disabled.
state: Running
image: tiny
cpus: 1
memory: 128Mi
description: ""
# How long a guest has to obey the power button.
gracePeriod: 60s
