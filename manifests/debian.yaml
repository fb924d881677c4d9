# A Debian VM that its owner can log in to, as debian. docs/cloud-init.md says where the Image comes from.
apiVersion: skerry.dev/v1
kind: VirtualMachine
metadata:
  name: debian
spec:
  memory: 512Mi
  disks:
    - { name: root, image: debian, size: 4Gi }
  cloudInit:
    sshAuthorizedKeys:
      - ssh-ed25519 AAAA… # yours, from ~/.ssh/id_ed25519.pub
    userData: |
      #cloud-config
      write_files:
        - { path: /etc/motd, content: "Made by Skerry.\n" }
