# Makes a new cluster's first volume from a backup on standard input. Read docs/kubernetes.md first.
# The StatefulSet takes the claim over by its name.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: data-quorlock-0
  labels:
    app.kubernetes.io/name: quorlock
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 8Gi}
---
apiVersion: v1
kind: Pod
metadata:
  name: quorlock-restore
spec:
  restartPolicy: Never
  automountServiceAccountToken: false
  enableServiceLinks: false
  securityContext:
    runAsNonRoot: true
    runAsUser: 65532
    runAsGroup: 65532
    fsGroup: 65532
    fsGroupChangePolicy: OnRootMismatch
    seccompProfile:
      type: RuntimeDefault
  containers:
    - name: quorlock
      image: quorlock
      imagePullPolicy: IfNotPresent
      args: [restore, "-", --id, quorlock-0, --data-dir, /data/quorlock]
      stdin: true
      stdinOnce: true
      resources:
        requests: {cpu: 250m, memory: 1Gi}
        limits: {memory: 1Gi}
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities:
          drop: [ALL]
      volumeMounts:
        - {name: data, mountPath: /data}
  volumes:
    - name: data
      persistentVolumeClaim:
        claimName: data-quorlock-0
