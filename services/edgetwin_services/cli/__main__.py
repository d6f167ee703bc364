import sys

from edgetwin_services.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
