# One job on a cluster of its own, which the Dask operator removes when the job ends.
# Set the image (three times), SCENE and OUTPUT, then:
#
#   kubectl create secret generic scene-unmix-storage \
#       --from-env-file=keys.env    # AWS_ACCESS_KEY_ID=..., unless the pods have a cloud role
#   kubectl apply -f deploy/daskjob.yaml
#   kubectl logs --follow scene-unmix-runner
#
# A failed runner is restarted until you delete the job. Applying it again resumes it.

apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: scene-unmix
spec:
  job:
    spec:
      # The runner may start before the scheduler does, and after any failure it resumes.
      restartPolicy: OnFailure
      securityContext: { runAsNonRoot: true }
      containers:
        - name: job
          image: registry.example.org/scene-unmix
          # The operator sets the scheduler's address, here and for the workers.
          args: [scene-unmix, run, $(SCENE), -o, $(OUTPUT), --scheduler, $(DASK_SCHEDULER_ADDRESS)]
          env:
            - { name: SCENE, value: "s3://bucket/scene.zarr" }
            - { name: OUTPUT, value: "s3://bucket/result.zarr" }
          envFrom:
            - secretRef: { name: scene-unmix-storage, optional: true }
          resources:
            requests: { cpu: "1", memory: 2Gi }

  cluster:
    spec:
      worker:
        replicas: 4
        spec:
          securityContext: { runAsNonRoot: true }
          containers:
            - name: worker
              image: registry.example.org/scene-unmix
              args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "2", --memory-limit, 2GiB]
              envFrom:
                - secretRef: { name: scene-unmix-storage, optional: true }
              resources:
                requests: { cpu: "2", memory: 2Gi }
                limits: { memory: 2Gi }

      scheduler:
        spec:
          securityContext: { runAsNonRoot: true }
          containers:
            - name: scheduler
              image: registry.example.org/scene-unmix
              args: [dask, scheduler]
              ports:
                - { name: tcp-comm, containerPort: 8786, protocol: TCP }
                - { name: http-dashboard, containerPort: 8787, protocol: TCP }
              readinessProbe:
                httpGet: { port: http-dashboard, path: /health }
              resources:
                requests: { cpu: "1", memory: 2Gi }
        service:
          # Inside the cluster only: whoever reaches a scheduler can run code on it.
          type: ClusterIP
          selector:
            dask.org/cluster-name: scene-unmix
            dask.org/component: scheduler
          ports:
            - { name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP }
            - { name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP }
