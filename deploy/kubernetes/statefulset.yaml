apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: quorlock
  labels:
    app.kubernetes.io/name: quorlock
spec:
  replicas: 3
  serviceName: quorlock-nodes
  # No node is ready without a quorum, so none may wait for another to be.
  podManagementPolicy: Parallel
  updateStrategy:
    type: RollingUpdate
  selector:
    matchLabels:
      app.kubernetes.io/name: quorlock
  template:
    metadata:
      labels:
        app.kubernetes.io/name: quorlock
    spec:
      automountServiceAccountToken: false
      # Links would set QUORLOCK_PORT and more, and variables that begin so are the node's flags.
      enableServiceLinks: false
      # Enough for preStop, and for a leader's hand-over of up to 5 s.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        # A new volume and a Secret's files belong to root. The group is how the node gets at them.
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      # Two nodes on one host would be a quorum lost with it.
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  app.kubernetes.io/name: quorlock
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: quorlock
      containers:
        - name: quorlock
          image: quorlock
          imagePullPolicy: IfNotPresent
          args: [server]
          # Each flag is given as its variable, because a patch can change one variable but only all arguments.
          env:
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef: {fieldPath: metadata.namespace}
            - name: NODES_DOMAIN
              value: quorlock-nodes.$(POD_NAMESPACE).svc.cluster.local
            - name: QUORLOCK_ID
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            # Names serve only to find the others. A node gives out its address, because DNS
            # caches keep a replaced pod's old one for a while.
            - name: QUORLOCK_JOIN
              value: quorlock-0.$(NODES_DOMAIN):21617,quorlock-1.$(NODES_DOMAIN):21617,quorlock-2.$(NODES_DOMAIN):21617
            - name: QUORLOCK_CLUSTER_ADVERTISE
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - name: QUORLOCK_ADVERTISE
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - name: QUORLOCK_HTTP_ADVERTISE
              value: $(QUORLOCK_ID).$(NODES_DOMAIN):21618
            - name: QUORLOCK_EXPECT
              value: "3"
            # Below the volume's root, which may have a lost+found.
            - name: QUORLOCK_DATA_DIR
              value: /data/quorlock
            - name: QUORLOCK_TOKEN_FILE
              value: /etc/quorlock/tokens
          ports:
            - {name: client, containerPort: 21616}
            - {name: cluster, containerPort: 21617}
            - {name: http, containerPort: 21618}
          # A node reads its whole data folder before it answers.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 1
            timeoutSeconds: 1
            failureThreshold: 600
          # Not /readyz: a restart does not bring back a quorum.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 4
            failureThreshold: 3
          # Lets the Service stop sending new connections before SIGTERM closes the ports.
          lifecycle:
            preStop:
              sleep: {seconds: 3}
          # The node sizes its state quota by the memory limit. There is no CPU limit,
          # because a throttled leader keeps every client waiting.
          resources:
            requests: {cpu: 250m, memory: 1Gi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: data, mountPath: /data}
            # No subPath, or a changed Secret would never reach the node.
            - {name: tokens, mountPath: /etc/quorlock, readOnly: true}
      volumes:
        - name: tokens
          secret:
            secretName: quorlock-tokens
            defaultMode: 288 # 0440
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 8Gi}
