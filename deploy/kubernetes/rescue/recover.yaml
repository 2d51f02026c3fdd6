# Makes a survivor the first node of a new cluster. Read docs/kubernetes.md first.
apiVersion: v1
kind: Pod
metadata:
  name: quorlock-recover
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
      args: [recover, --data-dir, /data/quorlock]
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
