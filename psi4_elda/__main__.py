"""`python -m psi4_elda` is `psi4-elda`."""

import sys

from psi4_elda.cli import main

sys.exit(main())
