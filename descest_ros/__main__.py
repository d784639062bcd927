"""`python -m descest_ros` is `descest`."""

import sys

from descest_ros.cli.main import main

sys.exit(main())
