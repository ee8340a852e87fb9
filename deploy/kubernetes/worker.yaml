apiVersion: apps/v1
kind: Deployment
metadata:
  name: worker
spec:
  # No replica count, so that applying this again does not undo the autoscaler's.
  selector:
    matchLabels: {app.kubernetes.io/component: worker}
  template:
    metadata:
      labels: {app.kubernetes.io/component: worker}
    spec:
      automountServiceAccountToken: false
      # A Service named driftgraph would otherwise set DRIFTGRAPH_PORT to a URL.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - {name: kernels, emptyDir: {sizeLimit: 256Mi}}
        - {name: tmp, emptyDir: {sizeLimit: 2Gi}}
      initContainers:
        # The root is read-only, and Numba uses only a cache that it can write to.
        - name: kernels
          image: driftgraph
          command: [cp, -R, /var/cache/driftgraph/., /kernels]
          volumeMounts:
            - {name: kernels, mountPath: /kernels}
          resources:
            requests: {cpu: 50m, memory: 32Mi}
            limits: {cpu: 500m, memory: 128Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
      containers:
        - name: worker
          image: driftgraph
          args: [worker, --nice, "0", --drain-s, "30", --pulse-file, /tmp/pulse]
          envFrom:
            - configMapRef: {name: settings}
          env:
            - name: REDIS_PASSWORD
              valueFrom: {secretKeyRef: {name: redis-password, key: REDIS_PASSWORD}}
            - name: DRIFTGRAPH_REDIS_URL
              value: redis://:$(REDIS_PASSWORD)@redis:6379
          startupProbe:
            exec: {command: [sh, -c, "find /tmp/pulse -mmin -1 | grep -q ."]}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            exec: {command: [sh, -c, "find /tmp/pulse -mmin -1 | grep -q ."]}
            periodSeconds: 20
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {cpu: "1", memory: 2560Mi}
          volumeMounts:
            - {name: kernels, mountPath: /var/cache/driftgraph}
            - {name: tmp, mountPath: /tmp}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: worker
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: worker}
  minReplicas: 2
  maxReplicas: 16
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
