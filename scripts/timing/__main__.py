"""One job in a process of its own: python -m timing MODULE.JOB ARGUMENTS. Prints JSON."""

import json
import resource
import sys
from importlib import import_module

module, job = sys.argv[1].split(".")
found = getattr(import_module(f"timing.{module}"), job)(**json.loads(sys.argv[2]))
megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(json.dumps(found | {"megabytes": megabytes / (1024 if sys.platform == "darwin" else 1)}))
