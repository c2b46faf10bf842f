# A Job, not the operator's DaskJob, whose runner is a bare pod that is never made again once it is evicted.
apiVersion: batch/v1
kind: Job
metadata:
  name: seisdask-runner
spec:
  # Each new runner resumes. Pre-emptions do not count against the limit.
  backoffLimit: 6
  podFailurePolicy:
    rules:
      - action: Ignore
        onPodConditions: [{type: DisruptionTarget}]
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001}
      containers:
        - name: runner
          image: seisdask:cpu
          args: [seisdask, run, /job/job.toml]
          envFrom:
            - secretRef: {name: seisdask-storage}
          env:
            - {name: DASK_SCHEDULER_ADDRESS, value: "tcp://seisdask-scheduler:8786"}
          volumeMounts:
            - {name: job, mountPath: /job, readOnly: true}
          resources:
            requests: {cpu: "1", memory: 8Gi}
            limits: {memory: 8Gi}
          securityContext: {allowPrivilegeEscalation: false}
      volumes:
        - name: job
          configMap: {name: seisdask-job}
