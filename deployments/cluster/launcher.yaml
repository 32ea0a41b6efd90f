# For Ray's cluster launcher, on machines that you can reach by SSH. Put in their addresses.
#   pip wheel --no-deps --wheel-dir dist .
#   ray up deployments/cluster/launcher.yaml
#   ray exec deployments/cluster/launcher.yaml 'gridmote run blackout --address auto'
# Whoever can reach the head's port can run code on all nodes, so keep it on a private network.
cluster_name: gridmote

provider:
  type: local
  head_ip: 192.0.2.1
  worker_ips: [192.0.2.2, 192.0.2.3]

auth:
  ssh_user: gridmote

max_workers: 2

file_mounts:
  ~/gridmote-dist: ./dist

setup_commands:
  - pip install ~/gridmote-dist/gridmote-*.whl "ray[default]"
  # The version number does not change with every edit, so the code is put in afresh.
  - pip install --force-reinstall --no-deps ~/gridmote-dist/gridmote-*.whl

head_start_ray_commands:
  - ray stop
  - ray start --head --port=6379 --disable-usage-stats --include-dashboard=false --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ray stop
  - ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
