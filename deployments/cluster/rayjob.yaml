# For KubeRay. Build the image from the Containerfile, push it, and put its name in below.
#   kubectl apply -f deployments/cluster/rayjob.yaml
# The result is in the job's log. The run folder goes with the pod, unless /runs is a lasting volume.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: gridmote
spec:
  entrypoint: gridmote run blackout --shards 4 --out /runs/blackout
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 600
  rayClusterSpec:
    rayVersion: "2.61.0"  # that of the image; KubeRay gives no token to a cluster that lacks it
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # it holds the driver, and no shard
      template:
        spec:
          containers:
            - name: head
              image: gridmote
              resources:
                limits: { cpu: "1", memory: 4Gi }
    workerGroupSpecs:
      - groupName: shards
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: gridmote
                resources:
                  limits: { cpu: "2", memory: 4Gi }
