# A Ray head, any number of worker nodes, and MLflow on PostgreSQL. See docs/deploy.md.
# The two secrets come from the environment, or from deploy/.env, which git ignores.
x-image: &image
  build: &build
    context: ..
    dockerfile: deploy/Dockerfile
    args: {PACKAGES: "${PACKAGES:-}"}
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  head:
    <<: *image
    # With no CPUs to offer, the head is left to the launcher and the coordinator.
    command: [start-head.sh, --num-cpus, "0", --dashboard-host, 0.0.0.0]
    environment:
      RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to a secret, such as from openssl rand -hex 32}
      MLFLOW_TRACKING_URI: http://mlflow:5000
    ports: ["127.0.0.1:8265:8265"]
    shm_size: 1gb
    volumes:
      - ${STUDY_FOLDER:-../configs}:/study:ro
      - runs:/data
    healthcheck:
      test: [CMD, ray, health-check, --address, "head:6379"]
      interval: 10s
      timeout: 20s
      start_period: 60s

  worker:
    <<: *image
    build: {<<: *build, target: worker}
    command: [start-node.sh, "head:6379", --num-cpus, "${WORKER_CPUS:-2}"]
    environment:
      RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to a secret, such as from openssl rand -hex 32}
    shm_size: 1gb
    deploy:
      replicas: 2
    depends_on:
      head: {condition: service_healthy}

  mlflow:
    <<: *image
    command:
      - start-mlflow.sh
      - postgresql+psycopg://mlflow@postgres/mlflow
      - /data/artifacts
      - --host=0.0.0.0
      - --allowed-hosts=mlflow:5000,localhost:5000,127.0.0.1:5000
    environment:
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it to a secret, such as from openssl rand -hex 32}
    ports: ["127.0.0.1:5000:5000"]
    volumes: ["artifacts:/data"]
    networks: [default, database]
    depends_on:
      postgres: {condition: service_healthy}

  postgres:
    image: postgres:15-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: mlflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it to a secret, such as from openssl rand -hex 32}
    volumes: ["database:/var/lib/postgresql/data"]
    networks: [database]
    healthcheck:
      # Over TCP, since the server that first fills the database listens on its socket alone.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, mlflow]
      interval: 5s
      start_period: 30s

networks:
  database:
    internal: true

volumes:
  runs: {}
  artifacts: {}
  database: {}
