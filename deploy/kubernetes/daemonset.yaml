apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: rcp
  labels:
    app.kubernetes.io/name: rcp
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: rcp
  template:
    metadata:
      labels:
        app.kubernetes.io/name: rcp
    spec:
      hostNetwork: true
      automountServiceAccountToken: false
      securityContext:
        # Where SELinux is enforced, an ordinary container may not load eBPF.
        seLinuxOptions:
          type: spc_t
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      containers:
        - name: router
          image: localhost/rcp
          args: [router, --config, /etc/rcp/router.toml, --metrics, "[$(NODE_IP)]:21060"]
          env:
            - name: NODE_IP
              valueFrom:
                fieldRef:
                  fieldPath: status.hostIP
          ports:
            - name: router-metrics
              containerPort: 21060
          livenessProbe:
            httpGet:
              path: /healthz
              port: router-metrics
            timeoutSeconds: 5
            # Loading the programs takes a busy node some seconds.
            failureThreshold: 6
          readinessProbe:
            httpGet:
              path: /readyz
              port: router-metrics
            timeoutSeconds: 5
          resources:
            requests:
              # This is its weight on a busy node. Set no limit: a router that is throttled stops holding flows.
              cpu: 250m
              memory: 64Mi
          securityContext:
            # Kubernetes gives capabilities to no other user.
            runAsUser: 0
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add: [BPF, PERFMON, NET_ADMIN]
          volumeMounts:
            - name: config
              mountPath: /etc/rcp
              readOnly: true
        - name: host
          image: localhost/rcp
          args: [host, --cgroup, /host/cgroup, --metrics, "[$(NODE_IP)]:21061"]
          env:
            - name: NODE_IP
              valueFrom:
                fieldRef:
                  fieldPath: status.hostIP
          ports:
            - name: host-metrics
              containerPort: 21061
          livenessProbe:
            httpGet:
              path: /healthz
              port: host-metrics
            timeoutSeconds: 5
            # Loading the programs takes a busy node some seconds.
            failureThreshold: 6
          readinessProbe:
            httpGet:
              path: /readyz
              port: host-metrics
            timeoutSeconds: 5
          resources:
            requests:
              cpu: 10m
              memory: 32Mi
          securityContext:
            # Kubernetes gives capabilities to no other user.
            runAsUser: 0
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add: [BPF, PERFMON, NET_ADMIN]
          volumeMounts:
            - name: cgroup
              mountPath: /host/cgroup
              readOnly: true
      volumes:
        - name: config
          configMap:
            name: rcp
        # The container's own /sys/fs/cgroup shows only itself.
        - name: cgroup
          hostPath:
            path: /sys/fs/cgroup
            type: Directory
