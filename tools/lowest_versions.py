"""Print the lowest version that pyproject.toml allows of each library that seisdask runs on, as requirements."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
for requirement in [*project["dependencies"], *project["optional-dependencies"]["s3"]]:
    name, floor = requirement.split(">=")
    print(f"{name}=={floor.partition(',')[0]}")
