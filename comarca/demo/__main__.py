"""`python -m comarca.demo data` writes the small country, as the repository holds it."""

import sys
from pathlib import Path

from comarca.demo.country import SMALL, draw_country
from comarca.demo.folder import contents, write_demo
from comarca.errors import InputError

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    try:
        changed = write_demo(
            Path(sys.argv[1]), contents(draw_country(SMALL), register_as_text=True)
        )
    except InputError as error:
        sys.exit(str(error))
    if changed:
        sys.exit(f"These differ and were kept; delete them first: {', '.join(changed)}")
