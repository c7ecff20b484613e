import sys

from ilmc_hpc.cli import main

sys.exit(main())
