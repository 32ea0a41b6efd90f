# A head and two workers on a network with no way out. The run folders stay in the volume `runs`.
#   export RAY_AUTH_TOKEN=$(openssl rand -hex 32)
#   docker compose up --detach --build
#   docker compose exec head gridmote run blackout --address head:6379
x-node: &node
  image: gridmote
  init: true
  shm_size: 1gb
  networks: [inside]
  environment:
    RAY_AUTH_MODE: token
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to a secret of your own}

services:
  head:
    <<: *node
    build:
      context: ../..
      dockerfile: deployments/cluster/Containerfile
    command: ray start --head --port=6379 --num-cpus=0 --include-dashboard=false --block
    volumes: ["runs:/runs"]
  worker:
    <<: *node
    command: ray start --address=head:6379 --num-cpus=1 --block
    depends_on: [head]
    restart: on-failure
    deploy:
      replicas: 2

networks:
  inside:
    internal: true

volumes:
  runs:
