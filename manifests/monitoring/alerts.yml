# Prometheus' alert rules. Each runbook is a heading in the manual. Test with: promtool test rules alerts.test.yml
groups:
  - name: skerry-control-plane
    rules:
      - alert: SkerryUnreachable
        expr: |
          up{job=~"skerry.*", component="cluster"} == 0
          or absent(up{job=~"skerry.*", component="cluster"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Prometheus cannot read the cluster's state, so the other alerts are blind.
          runbook: docs/alerts.md#skerryunreachable

      - alert: SkerryNoPrimary
        expr: sum by (job) (skerry_controllers_leading) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No coordinator runs the controllers, so no VM starts or fails over.
          runbook: docs/alerts.md#skerrynoprimary

      - alert: SkerryCoordinatorDown
        expr: |
          max by (job, node) (
            up{job=~"skerry.*", component="apiserver"} == 0 or skerry_coordinator_etcd_voting == 0
          )
          and on (job) up{job=~"skerry.*", component="cluster"} == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The API server or the etcd of {{ $labels.node }} is down, so the cluster may not survive the loss of another coordinator.
          runbook: docs/alerts.md#skerrycoordinatordown

      - alert: SkerryApiErrors
        expr: |
          sum by (job, node) (rate(skerry_api_requests_total{code=~"5..", resource!~"|.*/.*"}[5m]))
          / sum by (job, node) (rate(skerry_api_requests_total{resource!~"|.*/.*"}[5m])) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The API server of {{ $labels.node }} fails over 5% of the requests for objects.
          runbook: docs/alerts.md#skerryapierrors

      - alert: SkerryApiSlow
        expr: |
          histogram_quantile(0.99,
            sum by (job, node, le) (rate(skerry_api_request_duration_seconds_bucket{resource!=""}[5m]))
          ) > 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The API server of {{ $labels.node }} takes over a second for 1% of the requests.
          runbook: docs/alerts.md#skerryapislow

      - alert: SkerryReconcilerFailing
        expr: |
          sum by (job, node, reconciler) (rate(skerry_reconcile_seconds_count{result="failed"}[10m]))
          / sum by (job, node, reconciler) (rate(skerry_reconcile_seconds_count[10m])) > 0.5
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Most passes of {{ $labels.reconciler }} on {{ $labels.node }} fail.
          runbook: docs/alerts.md#skerryreconcilerfailing

      - alert: SkerryReconcilerBehind
        expr: skerry_reconcile_queue_depth > 100
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Over 100 objects keep waiting for {{ $labels.reconciler }} on {{ $labels.node }}.
          runbook: docs/alerts.md#skerryreconcilerbehind

      - alert: SkerryCertificateExpiring
        expr: min by (job, node) (skerry_certificate_expiry_timestamp_seconds) - time() < 7 * 86400
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: A certificate of {{ $labels.node }} runs out within a week, and has not been renewed.
          runbook: docs/alerts.md#skerrycertificateexpiring

  - name: skerry-nodes
    rules:
      - alert: SkerryNodeNotReady
        expr: |
          skerry_node_ready == 0
          unless on (job, node) (skerry_node_cordoned == 1 and on (job, node) skerry_node_vms == 0)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Node {{ $labels.node }} is not Ready.
          runbook: docs/alerts.md#skerrynodenotready

      - alert: SkerryAgentUnreachable
        expr: up{job=~"skerry.*", component="agent"} == 0 and on (job, node) skerry_node_ready == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Node {{ $labels.node }} is Ready, but the API server cannot reach its agent.
          runbook: docs/alerts.md#skerryagentunreachable

      - alert: SkerryNodeFault
        expr: skerry_node_fault_points{fault=~"check/.*", acknowledged="false"} >= 10
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Node {{ $labels.node }} has the fault {{ $labels.fault }}.
          runbook: docs/alerts.md#skerrynodefault

      - alert: SkerryNodeMemoryLow
        expr: |
          skerry_node_used_memory_bytes / skerry_node_memory_bytes > 0.95
          and skerry_node_memory_bytes - skerry_node_used_memory_bytes < 2^30
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Node {{ $labels.node }} has almost no memory left, and its kernel may kill a guest.
          runbook: docs/alerts.md#skerrynodememorylow

      - alert: SkerryNotProtected
        expr: skerry_cluster_protected == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "N+1 does not hold: after the loss of a node, some VMs would have no room."
          runbook: docs/alerts.md#skerrynotprotected

  - name: skerry-fences
    rules:
      - alert: SkerryNodeFenced
        expr: time() - skerry_node_last_fenced_timestamp_seconds < 3600
        labels: { severity: warning }
        annotations:
          summary: Node {{ $labels.node }} was fenced within the last hour.
          runbook: docs/alerts.md#skerrynodefenced

      - alert: SkerryFenceStuck
        expr: max by (job, node) (skerry_node_fence{phase=~"Fencing|Failed"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: There is no proof that the guests of {{ $labels.node }} have stopped, so its VMs cannot restart.
          runbook: docs/alerts.md#skerryfencestuck

      - alert: SkerryFencingOff
        expr: skerry_cluster_fencing == 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: For an hour, a node that died would not have been fenced.
          runbook: docs/alerts.md#skerryfencingoff

  - name: skerry-virtual-machines
    rules:
      - alert: SkerryVmNotReady
        expr: skerry_vm_ready == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: VM {{ $labels.namespace }}/{{ $labels.vm }} is not as declared.
          runbook: docs/alerts.md#skerryvmnotready

      - alert: SkerryVmRestarting
        expr: increase(skerry_vm_runs_total[1h]) > 6
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: VM {{ $labels.namespace }}/{{ $labels.vm }} keeps starting again.
          runbook: docs/alerts.md#skerryvmrestarting

      - alert: SkerryMigrationsFailing
        expr: sum by (job) (increase(skerry_migrations_finished_total{phase="Failed"}[30m])) > 2.5
        labels: { severity: warning }
        annotations:
          summary: Three or more migrations failed within half an hour.
          runbook: docs/alerts.md#skerrymigrationsfailing

      - alert: SkerryMigrationSlow
        expr: time() - skerry_migration_start_timestamp_seconds > 2 * 3600
        labels: { severity: warning }
        annotations:
          summary: VM {{ $labels.namespace }}/{{ $labels.vm }} has been moving for over two hours.
          runbook: docs/alerts.md#skerrymigrationslow

  - name: skerry-storage
    rules:
      - alert: SkerryCephDown
        expr: max by (job) (skerry_ceph_health{health=~"Error|Unknown"}) == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Ceph reports an error or does not answer, and guests' disks may be waiting.
          runbook: docs/alerts.md#skerrycephdown

      - alert: SkerryCephWarning
        expr: skerry_cluster_fault_points{fault=~"ceph/.*", acknowledged="false"}
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The Cluster has the fault {{ $labels.fault }}.
          runbook: docs/alerts.md#skerrycephwarning

      - alert: SkerryOsdDown
        expr: skerry_ceph_osd_up == 0 unless on (job, node) skerry_node_cordoned == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: OSD {{ $labels.osd }} on {{ $labels.node }} is down.
          runbook: docs/alerts.md#skerryosddown

      - alert: SkerryOsdFilling
        expr: skerry_ceph_osd_used_bytes / skerry_ceph_osd_capacity_bytes > 0.8
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: OSD {{ $labels.osd }} on {{ $labels.node }} is over 80% full. At 95%, writes to its Pools wait.
          runbook: docs/alerts.md#skerryosdfilling

      - alert: SkerryPoolBlocked
        expr: skerry_ceph_pool_unavailable_pgs > 0 or skerry_ceph_pool_full == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Pool {{ $labels.pool }} is full or lacks too many copies, and guests wait for their disks.
          runbook: docs/alerts.md#skerrypoolblocked

      - alert: SkerryPoolFilling
        expr: |
          skerry_pool_available_bytes / skerry_pool_capacity_bytes < 0.1
          or (
            skerry_pool_available_bytes / skerry_pool_capacity_bytes < 0.4
            and predict_linear(skerry_pool_available_bytes[6h], 2 * 86400) < 0
          )
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: Pool {{ $labels.pool }} is over 90% full, or will be full within two days.
          runbook: docs/alerts.md#skerrypoolfilling

  - name: skerry-declarations
    rules:
      - alert: SkerryNetworkNotReady
        expr: skerry_network_ready == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Network {{ $labels.network }} is not Ready.
          runbook: docs/alerts.md#skerrynetworknotready

      - alert: SkerryGitSyncNotReady
        expr: skerry_gitsync_ready == 0 unless skerry_gitsync_suspended == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: GitSync {{ $labels.namespace }}/{{ $labels.gitsync }} has not brought the cluster to its commit.
          runbook: docs/alerts.md#skerrygitsyncnotready
