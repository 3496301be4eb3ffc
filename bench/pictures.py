"""Run the tutorial, and copy the pictures that it makes into the manual."""

import re
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"


def main():
    text = (DOCS / "tutorial.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        exec("".join(re.findall(r"^```python\n(.*?)^```", text, re.M | re.S)), {})
        for picture in Path().glob("*.png"):
            shutil.copy(picture, DOCS / "pictures")


if __name__ == "__main__":
    main()
