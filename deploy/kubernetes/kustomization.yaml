# deploy/make-secrets > deploy/kubernetes/secrets.env
# kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: driftgraph
resources:
  - namespace.yaml
  - api.yaml
  - worker.yaml
  - redis.yaml
labels:
  - pairs:
      app.kubernetes.io/name: driftgraph
    includeSelectors: true
images:
  - name: driftgraph
    # Set this to where you pushed the image.
    newName: driftgraph
    newTag: 0.1.0
configMapGenerator:
  - name: settings
    literals:
      - DRIFTGRAPH_JOB_WORKERS=0
      # 1.5 GiB, to fit within a worker's memory limit.
      - DRIFTGRAPH_JOB_MEMORY_BYTES=1610612736
      # 256 and 512 MiB, so that jobs cannot fill Redis.
      - DRIFTGRAPH_MAX_QUEUED_BYTES=268435456
      - DRIFTGRAPH_MAX_KEPT_BYTES=536870912
secretGenerator:
  - name: secrets
    envs: [secrets.env]
  # A pod restarts when a Secret that it uses changes, so Redis's password has one to itself.
  - name: redis-password
    literals: [REDIS_PASSWORD=copied-below]
replacements:
  - source: {kind: Secret, name: secrets, fieldPath: data.REDIS_PASSWORD}
    targets:
      - select: {kind: Secret, name: redis-password}
        fieldPaths: [data.REDIS_PASSWORD]
