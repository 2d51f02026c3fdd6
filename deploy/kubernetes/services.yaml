# For clients: any node that is ready.
apiVersion: v1
kind: Service
metadata:
  name: quorlock
  labels:
    app.kubernetes.io/name: quorlock
spec:
  selector:
    app.kubernetes.io/name: quorlock
  ports:
    - {name: client, port: 21616, targetPort: client}
    - {name: http, port: 21618, targetPort: http}
---
# Gives each pod a DNS name, for the other nodes and for Prometheus.
apiVersion: v1
kind: Service
metadata:
  name: quorlock-nodes
  labels:
    app.kubernetes.io/name: quorlock
spec:
  clusterIP: None
  # Nodes have to find each other before any of them can be ready.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: quorlock
  ports:
    - {name: cluster, port: 21617, targetPort: cluster}
    - {name: http, port: 21618, targetPort: http}
