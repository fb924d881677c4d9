{{- range $index := until (int .Values.count) }}
---
apiVersion: skerry.dev/v1
kind: VirtualMachine
metadata:
  name: {{ $.Release.Name }}-{{ $index }}
  labels:
    app.kubernetes.io/instance: {{ $.Release.Name | quote }}
spec:
  state: {{ $.Values.state | quote }}
  {{- with $.Values.description }}
  description: {{ quote . }}
  {{- end }}
  cpus: {{ $.Values.cpus }}
  memory: {{ $.Values.memory | quote }}
  lifecycle:
    gracePeriod: {{ $.Values.gracePeriod | quote }}
  disks:
    - name: root
      image: {{ $.Values.image | quote }}
{{- end }}
