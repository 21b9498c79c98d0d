"""`python -m jaxcone`: sample a cone from the command line."""

import sys

from jaxcone._cli.run import main

if __name__ == "__main__":
    sys.exit(main())
