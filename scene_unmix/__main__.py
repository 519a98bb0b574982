"""The command line, as ``python -m scene_unmix``."""

from scene_unmix.cli import main

if __name__ == "__main__":
    main()
