# Draining hosts takes one node at a time, so the rest are a quorum.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: quorlock
  labels:
    app.kubernetes.io/name: quorlock
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: quorlock
