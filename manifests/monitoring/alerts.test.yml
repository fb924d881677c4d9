# promtool test rules alerts.test.yml
# In each test the cluster "skerry" has the trouble, and "skerry-well" has something like it that needs nobody.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: SkerryUnreachable
    interval: 1m
    input_series:
      - series: 'up{job="skerry", component="cluster"}'
        values: 0x60
      - series: 'up{job="skerry-well", component="cluster"}'
        values: 1 0 1x60
    alert_rule_test:
      - { eval_time: 1m, alertname: SkerryUnreachable }
      - eval_time: 5m
        alertname: SkerryUnreachable
        exp_alerts:
          - exp_labels: { job: skerry, component: cluster, severity: critical }
            exp_annotations:
              summary: Prometheus cannot read the cluster's state, so the other alerts are blind.
              runbook: docs/alerts.md#skerryunreachable

  - name: SkerryNoPrimary
    interval: 1m
    input_series:
      - series: 'skerry_controllers_leading{job="skerry", node="n1"}'
        values: 0x60
      - series: 'skerry_controllers_leading{job="skerry", node="n2"}'
        values: 0x60
      - series: 'skerry_controllers_leading{job="skerry-well", node="n1"}'
        values: 1 0x60
      - series: 'skerry_controllers_leading{job="skerry-well", node="n2"}'
        values: 0 0 1x60
    alert_rule_test:
      - { eval_time: 1m, alertname: SkerryNoPrimary }
      - eval_time: 5m
        alertname: SkerryNoPrimary
        exp_alerts:
          - exp_labels: { job: skerry, severity: critical }
            exp_annotations:
              summary: No coordinator runs the controllers, so no VM starts or fails over.
              runbook: docs/alerts.md#skerrynoprimary

  - name: SkerryCoordinatorDown
    interval: 1m
    input_series:
      - series: 'up{job="skerry", component="cluster"}'
        values: 1x60
      - series: 'up{job="skerry", component="apiserver", node="n2"}'
        values: 0x60
      - series: 'skerry_coordinator_etcd_voting{job="skerry", node="n2"}'
        values: 0x60
      - series: 'up{job="skerry-well", component="cluster"}'
        values: 0x60
      - series: 'up{job="skerry-well", component="apiserver", node="n2"}'
        values: 0x60
    alert_rule_test:
      - { eval_time: 4m, alertname: SkerryCoordinatorDown }
      - eval_time: 8m
        alertname: SkerryCoordinatorDown
        exp_alerts:
          - exp_labels: { job: skerry, node: n2, severity: warning }
            exp_annotations:
              summary: The API server or the etcd of n2 is down, so the cluster may not survive the loss of another coordinator.
              runbook: docs/alerts.md#skerrycoordinatordown

  - name: SkerryApiErrors
    interval: 1m
    input_series:
      - series: 'skerry_api_requests_total{job="skerry", node="n1", resource="leases", code="503"}'
        values: 0+10x60
      - series: 'skerry_api_requests_total{job="skerry", node="n1", resource="leases", code="200"}'
        values: 0+90x60
      - series: 'skerry_api_requests_total{job="skerry-well", node="n1", resource="nodes/metrics", code="503"}'
        values: 0+90x60
      - series: 'skerry_api_requests_total{job="skerry-well", node="n1", resource="leases", code="404"}'
        values: 0+90x60
    alert_rule_test:
      - { eval_time: 9m, alertname: SkerryApiErrors }
      - eval_time: 13m
        alertname: SkerryApiErrors
        exp_alerts:
          - exp_labels: { job: skerry, node: n1, severity: warning }
            exp_annotations:
              summary: The API server of n1 fails over 5% of the requests for objects.
              runbook: docs/alerts.md#skerryapierrors

  - name: SkerryApiSlow
    interval: 1m
    input_series:
      - series: 'skerry_api_request_duration_seconds_bucket{job="skerry", node="n1", resource="leases", le="0.5"}'
        values: 0+90x60
      - series: 'skerry_api_request_duration_seconds_bucket{job="skerry", node="n1", resource="leases", le="2.5"}'
        values: 0+100x60
      - series: 'skerry_api_request_duration_seconds_bucket{job="skerry", node="n1", resource="leases", le="+Inf"}'
        values: 0+100x60
      - series: 'skerry_api_request_duration_seconds_bucket{job="skerry-well", node="n1", resource="leases", le="0.5"}'
        values: 0+1000x60
      - series: 'skerry_api_request_duration_seconds_bucket{job="skerry-well", node="n1", resource="leases", le="2.5"}'
        values: 0+1001x60
      - series: 'skerry_api_request_duration_seconds_bucket{job="skerry-well", node="n1", resource="leases", le="+Inf"}'
        values: 0+1001x60
    alert_rule_test:
      - { eval_time: 14m, alertname: SkerryApiSlow }
      - eval_time: 18m
        alertname: SkerryApiSlow
        exp_alerts:
          - exp_labels: { job: skerry, node: n1, severity: warning }
            exp_annotations:
              summary: The API server of n1 takes over a second for 1% of the requests.
              runbook: docs/alerts.md#skerryapislow

  - name: SkerryReconcilerFailing
    interval: 1m
    input_series:
      - series: 'skerry_reconcile_seconds_count{job="skerry", node="n1", reconciler="domains", result="failed"}'
        values: 0+6x60
      - series: 'skerry_reconcile_seconds_count{job="skerry", node="n1", reconciler="domains", result="done"}'
        values: 0+1x60
      - series: 'skerry_reconcile_seconds_count{job="skerry-well", node="n1", reconciler="domains", result="failed"}'
        values: 0+1x60
      - series: 'skerry_reconcile_seconds_count{job="skerry-well", node="n1", reconciler="domains", result="done"}'
        values: 0+6x60
    alert_rule_test:
      - { eval_time: 14m, alertname: SkerryReconcilerFailing }
      - eval_time: 18m
        alertname: SkerryReconcilerFailing
        exp_alerts:
          - exp_labels: { job: skerry, node: n1, reconciler: domains, severity: warning }
            exp_annotations:
              summary: Most passes of domains on n1 fail.
              runbook: docs/alerts.md#skerryreconcilerfailing

  - name: SkerryReconcilerBehind
    interval: 1m
    input_series:
      - series: 'skerry_reconcile_queue_depth{job="skerry", node="n1", reconciler="volumes"}'
        values: 500x60
      - series: 'skerry_reconcile_queue_depth{job="skerry-well", node="n1", reconciler="volumes"}'
        values: 500x9 0x50
    alert_rule_test:
      - { eval_time: 14m, alertname: SkerryReconcilerBehind }
      - eval_time: 18m
        alertname: SkerryReconcilerBehind
        exp_alerts:
          - exp_labels: { job: skerry, node: n1, reconciler: volumes, severity: warning }
            exp_annotations:
              summary: Over 100 objects keep waiting for volumes on n1.
              runbook: docs/alerts.md#skerryreconcilerbehind

  - name: SkerryCertificateExpiring
    interval: 1m
    input_series:
      - series: 'skerry_certificate_expiry_timestamp_seconds{job="skerry", node="n1"}'
        values: 86400x90
      - series: 'skerry_certificate_expiry_timestamp_seconds{job="skerry-well", node="n1"}'
        values: 864000x90
    alert_rule_test:
      - { eval_time: 59m, alertname: SkerryCertificateExpiring }
      - eval_time: 63m
        alertname: SkerryCertificateExpiring
        exp_alerts:
          - exp_labels: { job: skerry, node: n1, severity: warning }
            exp_annotations:
              summary: A certificate of n1 runs out within a week, and has not been renewed.
              runbook: docs/alerts.md#skerrycertificateexpiring

  - name: SkerryNodeNotReady
    interval: 1m
    input_series:
      - series: 'skerry_node_ready{job="skerry", node="n2"}'
        values: 0x60
      - series: 'skerry_node_cordoned{job="skerry", node="n2"}'
        values: 1x60
      - series: 'skerry_node_vms{job="skerry", node="n2"}'
        values: 2x60
      - series: 'skerry_node_ready{job="skerry-well", node="n2"}'
        values: 0x60
      - series: 'skerry_node_cordoned{job="skerry-well", node="n2"}'
        values: 1x60
      - series: 'skerry_node_vms{job="skerry-well", node="n2"}'
        values: 0x60
    alert_rule_test:
      - { eval_time: 1m, alertname: SkerryNodeNotReady }
      - eval_time: 5m
        alertname: SkerryNodeNotReady
        exp_alerts:
          - exp_labels: { job: skerry, node: n2, severity: critical }
            exp_annotations:
              summary: Node n2 is not Ready.
              runbook: docs/alerts.md#skerrynodenotready

  - name: SkerryAgentUnreachable
    interval: 1m
    input_series:
      - series: 'up{job="skerry", component="agent", node="n2"}'
        values: 0x60
      - series: 'skerry_node_ready{job="skerry", node="n2"}'
        values: 1x60
      - series: 'up{job="skerry-well", component="agent", node="n2"}'
        values: 0x60
      - series: 'skerry_node_ready{job="skerry-well", node="n2"}'
        values: 0x60
    alert_rule_test:
      - { eval_time: 9m, alertname: SkerryAgentUnreachable }
      - eval_time: 13m
        alertname: SkerryAgentUnreachable
        exp_alerts:
          - exp_labels: { job: skerry, component: agent, node: n2, severity: warning }
            exp_annotations:
              summary: Node n2 is Ready, but the API server cannot reach its agent.
              runbook: docs/alerts.md#skerryagentunreachable

  - name: SkerryNodeFault
    interval: 1m
    input_series:
      - series: 'skerry_node_fault_points{job="skerry", node="n2", fault="check/smart", acknowledged="false"}'
        values: 40x60
      - series: 'skerry_node_fault_points{job="skerry-well", node="n2", fault="check/smart", acknowledged="true"}'
        values: 40x60
      - series: 'skerry_node_fault_points{job="skerry-well", node="n2", fault="check/package-updates", acknowledged="false"}'
        values: 5x60
    alert_rule_test:
      - { eval_time: 4m, alertname: SkerryNodeFault }
      - eval_time: 8m
        alertname: SkerryNodeFault
        exp_alerts:
          - exp_labels: { job: skerry, node: n2, fault: check/smart, acknowledged: "false", severity: warning }
            exp_annotations:
              summary: Node n2 has the fault check/smart.
              runbook: docs/alerts.md#skerrynodefault

  - name: SkerryNodeMemoryLow
    interval: 1m
    input_series:
      - series: 'skerry_node_used_memory_bytes{job="skerry", node="n2"}'
        values: 15.5e9x60
      - series: 'skerry_node_memory_bytes{job="skerry", node="n2"}'
        values: 16e9x60
      - series: 'skerry_node_used_memory_bytes{job="skerry-well", node="n2"}'
        values: 500e9x60
      - series: 'skerry_node_memory_bytes{job="skerry-well", node="n2"}'
        values: 512e9x60
    alert_rule_test:
      - { eval_time: 9m, alertname: SkerryNodeMemoryLow }
      - eval_time: 13m
        alertname: SkerryNodeMemoryLow
        exp_alerts:
          - exp_labels: { job: skerry, node: n2, severity: warning }
            exp_annotations:
              summary: Node n2 has almost no memory left, and its kernel may kill a guest.
              runbook: docs/alerts.md#skerrynodememorylow

  - name: SkerryNotProtected
    interval: 1m
    input_series:
      - series: 'skerry_cluster_protected{job="skerry"}'
        values: 0x60
      - series: 'skerry_cluster_protected{job="skerry-well"}'
        values: 0x9 1x50
    alert_rule_test:
      - { eval_time: 14m, alertname: SkerryNotProtected }
      - eval_time: 18m
        alertname: SkerryNotProtected
        exp_alerts:
          - exp_labels: { job: skerry, severity: warning }
            exp_annotations:
              summary: "N+1 does not hold: after the loss of a node, some VMs would have no room."
              runbook: docs/alerts.md#skerrynotprotected

  - name: SkerryNodeFenced
    interval: 1m
    input_series:
      - series: 'skerry_node_last_fenced_timestamp_seconds{job="skerry", node="n2"}'
        values: 0x90
      - series: 'skerry_node_last_fenced_timestamp_seconds{job="skerry-well", node="n2"}'
        values: -7200x90
    alert_rule_test:
      - eval_time: 3m
        alertname: SkerryNodeFenced
        exp_alerts:
          - exp_labels: { job: skerry, node: n2, severity: warning }
            exp_annotations:
              summary: Node n2 was fenced within the last hour.
              runbook: docs/alerts.md#skerrynodefenced

  - name: SkerryFenceStuck
    interval: 1m
    input_series:
      - series: 'skerry_node_fence{job="skerry", node="n2", phase="Fencing"}'
        values: 1 stale
      - series: 'skerry_node_fence{job="skerry", node="n2", phase="Failed"}'
        values: _ 1x60
      - series: 'skerry_node_fence{job="skerry-well", node="n2", phase="Fencing"}'
        values: 1 stale
      - series: 'skerry_node_fence{job="skerry-well", node="n2", phase="Recovered"}'
        values: _ 1x60
    alert_rule_test:
      - { eval_time: 1m, alertname: SkerryFenceStuck }
      - eval_time: 5m
        alertname: SkerryFenceStuck
        exp_alerts:
          - exp_labels: { job: skerry, node: n2, severity: critical }
            exp_annotations:
              summary: There is no proof that the guests of n2 have stopped, so its VMs cannot restart.
              runbook: docs/alerts.md#skerryfencestuck

  - name: SkerryFencingOff
    interval: 1m
    input_series:
      - series: 'skerry_cluster_fencing{job="skerry"}'
        values: 0x90
      - series: 'skerry_cluster_fencing{job="skerry-well"}'
        values: 0x40 1x50
    alert_rule_test:
      - { eval_time: 59m, alertname: SkerryFencingOff }
      - eval_time: 63m
        alertname: SkerryFencingOff
        exp_alerts:
          - exp_labels: { job: skerry, severity: warning }
            exp_annotations:
              summary: For an hour, a node that died would not have been fenced.
              runbook: docs/alerts.md#skerryfencingoff

  - name: SkerryVmNotReady
    interval: 1m
    input_series:
      - series: 'skerry_vm_ready{job="skerry", namespace="shop", vm="web"}'
        values: 0x60
      - series: 'skerry_vm_ready{job="skerry-well", namespace="shop", vm="web"}'
        values: 0x9 1x50
    alert_rule_test:
      - { eval_time: 14m, alertname: SkerryVmNotReady }
      - eval_time: 18m
        alertname: SkerryVmNotReady
        exp_alerts:
          - exp_labels: { job: skerry, namespace: shop, vm: web, severity: warning }
            exp_annotations:
              summary: VM shop/web is not as declared.
              runbook: docs/alerts.md#skerryvmnotready

  - name: SkerryVmRestarting
    interval: 1m
    input_series:
      - series: 'skerry_vm_runs_total{job="skerry", namespace="shop", vm="web"}'
        values: 1+1x60
      - series: 'skerry_vm_runs_total{job="skerry-well", namespace="shop", vm="web"}'
        values: 7 8 9x60
    alert_rule_test:
      - { eval_time: 4m, alertname: SkerryVmRestarting }
      - eval_time: 20m
        alertname: SkerryVmRestarting
        exp_alerts:
          - exp_labels: { job: skerry, namespace: shop, vm: web, severity: warning }
            exp_annotations:
              summary: VM shop/web keeps starting again.
              runbook: docs/alerts.md#skerryvmrestarting

  - name: SkerryMigrationsFailing
    interval: 1m
    input_series:
      - series: 'skerry_migrations_finished_total{job="skerry", node="n1", phase="Failed"}'
        values: 0 1 2x60
      - series: 'skerry_migrations_finished_total{job="skerry", node="n2", phase="Failed"}'
        values: 0 0 0 1x60
      - series: 'skerry_migrations_finished_total{job="skerry-well", node="n1", phase="Failed"}'
        values: 0 1x60
      - series: 'skerry_migrations_finished_total{job="skerry-well", node="n2", phase="Failed"}'
        values: 0x60
    alert_rule_test:
      - eval_time: 20m
        alertname: SkerryMigrationsFailing
        exp_alerts:
          - exp_labels: { job: skerry, severity: warning }
            exp_annotations:
              summary: Three or more migrations failed within half an hour.
              runbook: docs/alerts.md#skerrymigrationsfailing

  - name: SkerryMigrationSlow
    interval: 1m
    input_series:
      - series: 'skerry_migration_start_timestamp_seconds{job="skerry", namespace="shop", vm="web"}'
        values: -7200x60
      - series: 'skerry_migration_start_timestamp_seconds{job="skerry-well", namespace="shop", vm="web"}'
        values: 0x60
    alert_rule_test:
      - eval_time: 3m
        alertname: SkerryMigrationSlow
        exp_alerts:
          - exp_labels: { job: skerry, namespace: shop, vm: web, severity: warning }
            exp_annotations:
              summary: VM shop/web has been moving for over two hours.
              runbook: docs/alerts.md#skerrymigrationslow

  - name: SkerryCephDown
    interval: 1m
    input_series:
      - series: 'skerry_ceph_health{job="skerry", health="Error"}'
        values: 1 0x60
      - series: 'skerry_ceph_health{job="skerry", health="Unknown"}'
        values: 0 1x60
      - series: 'skerry_ceph_health{job="skerry-well", health="Error"}'
        values: 0x60
      - series: 'skerry_ceph_health{job="skerry-well", health="Warning"}'
        values: 1x60
    alert_rule_test:
      - { eval_time: 1m, alertname: SkerryCephDown }
      - eval_time: 5m
        alertname: SkerryCephDown
        exp_alerts:
          - exp_labels: { job: skerry, severity: critical }
            exp_annotations:
              summary: Ceph reports an error or does not answer, and guests' disks may be waiting.
              runbook: docs/alerts.md#skerrycephdown

  - name: SkerryCephWarning
    interval: 1m
    input_series:
      - series: 'skerry_cluster_fault_points{job="skerry", fault="ceph/MON_DOWN", acknowledged="false"}'
        values: 5x60
      - series: 'skerry_cluster_fault_points{job="skerry-well", fault="ceph/MON_DOWN", acknowledged="true"}'
        values: 5x60
    alert_rule_test:
      - { eval_time: 14m, alertname: SkerryCephWarning }
      - eval_time: 18m
        alertname: SkerryCephWarning
        exp_alerts:
          - exp_labels: { job: skerry, fault: ceph/MON_DOWN, acknowledged: "false", severity: warning }
            exp_annotations:
              summary: The Cluster has the fault ceph/MON_DOWN.
              runbook: docs/alerts.md#skerrycephwarning

  - name: SkerryOsdDown
    interval: 1m
    input_series:
      - series: 'skerry_ceph_osd_up{job="skerry", node="n2", osd="n2-a"}'
        values: 0x60
      - series: 'skerry_node_cordoned{job="skerry", node="n2"}'
        values: 0x60
      - series: 'skerry_ceph_osd_up{job="skerry-well", node="n2", osd="n2-a"}'
        values: 0x60
      - series: 'skerry_node_cordoned{job="skerry-well", node="n2"}'
        values: 1x60
    alert_rule_test:
      - { eval_time: 4m, alertname: SkerryOsdDown }
      - eval_time: 8m
        alertname: SkerryOsdDown
        exp_alerts:
          - exp_labels: { job: skerry, node: n2, osd: n2-a, severity: warning }
            exp_annotations:
              summary: OSD n2-a on n2 is down.
              runbook: docs/alerts.md#skerryosddown

  - name: SkerryOsdFilling
    interval: 1m
    input_series:
      - series: 'skerry_ceph_osd_used_bytes{job="skerry", node="n2", osd="n2-a"}'
        values: 81x60
      - series: 'skerry_ceph_osd_capacity_bytes{job="skerry", node="n2", osd="n2-a"}'
        values: 100x60
      - series: 'skerry_ceph_osd_used_bytes{job="skerry-well", node="n2", osd="n2-a"}'
        values: 79x60
      - series: 'skerry_ceph_osd_capacity_bytes{job="skerry-well", node="n2", osd="n2-a"}'
        values: 100x60
    alert_rule_test:
      - { eval_time: 14m, alertname: SkerryOsdFilling }
      - eval_time: 18m
        alertname: SkerryOsdFilling
        exp_alerts:
          - exp_labels: { job: skerry, node: n2, osd: n2-a, severity: warning }
            exp_annotations:
              summary: OSD n2-a on n2 is over 80% full. At 95%, writes to its Pools wait.
              runbook: docs/alerts.md#skerryosdfilling

  - name: SkerryPoolBlocked
    interval: 1m
    input_series:
      - series: 'skerry_ceph_pool_unavailable_pgs{job="skerry", pool="fast"}'
        values: 3 0x60
      - series: 'skerry_ceph_pool_full{job="skerry", pool="fast"}'
        values: 0 1x60
      - series: 'skerry_ceph_pool_unavailable_pgs{job="skerry-well", pool="fast"}'
        values: 3 0x60
      - series: 'skerry_ceph_pool_full{job="skerry-well", pool="fast"}'
        values: 0x60
    alert_rule_test:
      - { eval_time: 1m, alertname: SkerryPoolBlocked }
      - eval_time: 5m
        alertname: SkerryPoolBlocked
        exp_alerts:
          - exp_labels: { job: skerry, pool: fast, severity: critical }
            exp_annotations:
              summary: Pool fast is full or lacks too many copies, and guests wait for their disks.
              runbook: docs/alerts.md#skerrypoolblocked

  - name: SkerryPoolFilling
    interval: 1m
    input_series:
      - series: 'skerry_pool_available_bytes{job="skerry", pool="fast"}'
        values: 3000-2x90
      - series: 'skerry_pool_capacity_bytes{job="skerry", pool="fast"}'
        values: 10000x90
      - series: 'skerry_pool_available_bytes{job="skerry-well", pool="fast"}'
        values: 3000x90
      - series: 'skerry_pool_capacity_bytes{job="skerry-well", pool="fast"}'
        values: 10000x90
    alert_rule_test:
      - { eval_time: 59m, alertname: SkerryPoolFilling }
      - eval_time: 63m
        alertname: SkerryPoolFilling
        exp_alerts:
          - exp_labels: { job: skerry, pool: fast, severity: warning }
            exp_annotations:
              summary: Pool fast is over 90% full, or will be full within two days.
              runbook: docs/alerts.md#skerrypoolfilling

  - name: SkerryNetworkNotReady
    interval: 1m
    input_series:
      - series: 'skerry_network_ready{job="skerry", network="lan"}'
        values: 0x60
      - series: 'skerry_network_ready{job="skerry-well", network="lan"}'
        values: 0x5 1x50
    alert_rule_test:
      - { eval_time: 9m, alertname: SkerryNetworkNotReady }
      - eval_time: 13m
        alertname: SkerryNetworkNotReady
        exp_alerts:
          - exp_labels: { job: skerry, network: lan, severity: warning }
            exp_annotations:
              summary: Network lan is not Ready.
              runbook: docs/alerts.md#skerrynetworknotready

  - name: SkerryGitSyncNotReady
    interval: 1m
    input_series:
      - series: 'skerry_gitsync_ready{job="skerry", namespace="shop", gitsync="prod"}'
        values: 0x60
      - series: 'skerry_gitsync_suspended{job="skerry", namespace="shop", gitsync="prod"}'
        values: 0x60
      - series: 'skerry_gitsync_ready{job="skerry-well", namespace="shop", gitsync="prod"}'
        values: 0x60
      - series: 'skerry_gitsync_suspended{job="skerry-well", namespace="shop", gitsync="prod"}'
        values: 1x60
    alert_rule_test:
      - { eval_time: 29m, alertname: SkerryGitSyncNotReady }
      - eval_time: 33m
        alertname: SkerryGitSyncNotReady
        exp_alerts:
          - exp_labels: { job: skerry, namespace: shop, gitsync: prod, severity: warning }
            exp_annotations:
              summary: GitSync shop/prod has not brought the cluster to its commit.
              runbook: docs/alerts.md#skerrygitsyncnotready

  - name: SkerryUnreachable, where no target was ever discovered
    interval: 1m
    alert_rule_test:
      - eval_time: 5m
        alertname: SkerryUnreachable
        exp_alerts:
          - exp_labels: { component: cluster, severity: critical }
            exp_annotations:
              summary: Prometheus cannot read the cluster's state, so the other alerts are blind.
              runbook: docs/alerts.md#skerryunreachable
