# A dask cluster on this machine. See docs/reference/clusters.md.
#
#   docker compose up -d --build --scale worker=4
#   relstudy run studies/resistance_load.toml --scheduler tcp://127.0.0.1:8786

x-relstudy: &relstudy
  build:
    context: .
    args:
      BASE_IMAGE: ${RELSTUDY_BASE_IMAGE:-python:3.11-slim}
      PACKAGES: ${RELSTUDY_PINS:-} ${RELSTUDY_PACKAGES:-}
  init: true

# If the host tells OpenBLAS which kernels to use, the containers must use them too to give the same bits.
x-kernels: &kernels
  OPENBLAS_CORETYPE:
  OPENBLAS_L2_SIZE:

x-healthcheck: &healthcheck
  test:
    - CMD
    - python
    - -c
    - import http.client as h; c = h.HTTPConnection("127.0.0.1", 8787); c.request("GET", "/health"); exit(c.getresponse().status != 200)
  interval: 5s
  timeout: 10s
  retries: 6
  start_period: 60s

services:
  scheduler:
    <<: *relstudy
    command: dask scheduler --host scheduler --port 8786 --dashboard-address 0.0.0.0:8787
    # Whoever reaches these ports can run code on the cluster, so they are open to this machine only.
    ports:
      - 127.0.0.1:${RELSTUDY_SCHEDULER_PORT:-8786}:8786
      - 127.0.0.1:${RELSTUDY_DASHBOARD_PORT:-8787}:8787
    healthcheck: *healthcheck
    restart: unless-stopped

  worker:
    <<: *relstudy
    command: >-
      dask worker tcp://scheduler:8786 --nthreads 1 --memory-limit ${RELSTUDY_WORKER_MEMORY:-auto}
      --no-dashboard --dashboard-address 127.0.0.1:8787
    environment:
      <<: *kernels
      # Tasks leave no data on a worker, so a pause would free no memory.
      DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE: "False"
    depends_on:
      - scheduler
    deploy:
      replicas: 2
    healthcheck: *healthcheck
    restart: unless-stopped

  # docker compose run --rm --user "$(id -u):$(id -g)" client run STUDY --scheduler tcp://scheduler:8786
  client:
    <<: *relstudy
    profiles:
      - client
    entrypoint: relstudy
    command: --help
    environment:
      <<: *kernels
      HOME: /tmp
    volumes:
      - ${RELSTUDY_FOLDER:-.}:/project
    working_dir: /project
