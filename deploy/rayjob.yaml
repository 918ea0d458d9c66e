# A study as a KubeRay RayJob, with its journal on a persistent volume. See docs/deploy.md.
# It needs the Secret `msafeopt-token`, the ConfigMap `msafeopt-study`, and your build of the images.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: msafeopt-runs
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 5Gi}
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: msafeopt
spec:
  # The entry point runs on the head, which holds the volume.
  entrypoint: msafeopt run /study/study.yaml --out /data/runs/study
  # A study that stopped, perhaps for safety, waits for a person to start it again.
  backoffLimit: 0
  # How long `ray job stop` lets running trials finish.
  runtimeEnvYAML: |
    env_vars: {RAY_JOB_STOP_WAIT_TIME_S: "600"}
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    # The operator gives every pod the secret's `auth_token`, and sends it with its own requests.
    authOptions: {mode: token, secretName: msafeopt-token}
    headGroupSpec:
      serviceType: ClusterIP
      rayStartParams: {num-cpus: "0"}
      template:
        spec:
          securityContext: &pod-security
            runAsNonRoot: true
            runAsUser: 1000
            fsGroup: 1000
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: head
              image: &image msafeopt:0.4.0
              workingDir: /data  # so that MLflow's default store lasts too
              securityContext: &container-security
                allowPrivilegeEscalation: false
                capabilities: {drop: [ALL]}
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {cpu: "2", memory: 4Gi}
              volumeMounts:
                - {name: runs, mountPath: /data}
                - {name: study, mountPath: /study, readOnly: true}
          volumes:
            - name: runs
              persistentVolumeClaim: {claimName: msafeopt-runs}
            - name: study
              configMap: {name: msafeopt-study, defaultMode: 365}  # r-xr-xr-x, for a `command`
    workerGroupSpecs:
      - groupName: workers
        replicas: 2
        minReplicas: 0
        maxReplicas: 64
        rayStartParams: {}
        template:
          spec:
            securityContext: *pod-security
            containers:
              - name: worker
                image: msafeopt-worker:0.4.0
                securityContext: *container-security
                resources:
                  requests: {cpu: "2", memory: 2Gi}
                  limits: {cpu: "2", memory: 2Gi}
  submitterPodTemplate:
    spec:
      restartPolicy: Never
      securityContext: *pod-security
      containers:
        - name: submitter
          image: *image
          securityContext: *container-security
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {cpu: "1", memory: 1Gi}
