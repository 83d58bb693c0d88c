"""`hpcrel schema`."""

import json
from argparse import Namespace

from hpcrel.job.json_schema import job_schema


def main(arguments: Namespace) -> int:
    print(json.dumps(job_schema(), indent=1))
    return 0
