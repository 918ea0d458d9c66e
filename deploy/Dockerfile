# Two images, from the root of the repository. The first is for the head and the MLflow server:
#   docker build -f deploy/Dockerfile -t msafeopt .
#   docker build -f deploy/Dockerfile -t msafeopt-worker --target worker .
FROM python:3.11-slim-bookworm AS base

# KubeRay's health probes call wget. Debian withdraws old versions, so a pin would break builds.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*

COPY deploy/defaults.sh deploy/start-head.sh deploy/start-node.sh deploy/start-mlflow.sh \
    /usr/local/bin/

# KubeRay starts Ray itself, so the image carries what defaults.sh and start-head.sh would set.
ENV RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9 \
    MLFLOW_DISABLE_TELEMETRY=true \
    MLFLOW_MODEL_CATALOG_URI=""
RUN useradd --create-home --uid 1000 msafeopt \
    && echo '{}' >/home/msafeopt/ray_bootstrap_config.yaml \
    && install --directory --owner msafeopt --group msafeopt /data
WORKDIR /data

COPY pyproject.toml README.md constraints.txt deploy/worker-requirements.txt /src/
COPY orchestrator /src/orchestrator
COPY workers /src/workers
COPY configs /src/configs
# What the evaluator imports, as pip names it, with spaces between.
ARG PACKAGES=""
# hadolint ignore=SC2086
RUN pip install --no-cache-dir --constraint /src/constraints.txt \
    --requirement /src/worker-requirements.txt $PACKAGES \
    && pip install --no-cache-dir --no-deps /src

FROM base AS worker
USER 1000:1000
CMD ["ray", "--help"]

FROM base AS head
RUN pip install --no-cache-dir --constraint /src/constraints.txt \
    "/src[mujoco]" "psycopg[binary]==3.3.9"
USER 1000:1000
CMD ["msafeopt", "--help"]
