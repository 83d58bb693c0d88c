"""`python -m hpcrel` is the `hpcrel` command."""

import sys

from hpcrel.cli.main import main

sys.exit(main())
