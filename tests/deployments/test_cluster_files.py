"""The files for a cluster are checked, and never started."""

import importlib.util
import json
import shlex
from importlib.metadata import requires
from pathlib import Path

import jsonschema
import pytest
import yaml
from packaging.requirements import Requirement

from gridmote.scenarios.scenario import bundled

from support import ROOT


def read(name):
    return yaml.safe_load((ROOT / "deployments/cluster" / name).read_text())


def test_the_launcher_file_fits_rays_own_schema():
    ray = Path(importlib.util.find_spec("ray").origin).parent
    schema, launcher = (
        json.loads((ray / "autoscaler/ray-schema.json").read_text()),
        read("launcher.yaml"),
    )
    jsonschema.validate(launcher, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(launcher | {"setup_command": []}, schema)


def test_the_job_and_the_compose_file_name_things_that_exist():
    program, command, scenario, *_ = shlex.split(read("rayjob.yaml")["spec"]["entrypoint"])
    assert (program, command, scenario in bundled()) == ("gridmote", "run", True)
    build = read("compose.yaml")["services"]["head"]["build"]
    assert (ROOT / "deployments/cluster" / build["context"] / build["dockerfile"]).is_file()


def test_the_job_has_a_token_and_a_ray_that_gridmote_takes():
    """KubeRay refuses a token without a `rayVersion` of 2.52 or later."""
    cluster = read("rayjob.yaml")["spec"]["rayClusterSpec"]
    (ray,) = (each for each in map(Requirement, requires("gridmote")) if each.name == "ray")
    assert cluster["authOptions"] == {"mode": "token"}
    assert cluster["rayVersion"] in ray.specifier and "2.51.9" not in ray.specifier
