"""A picture of the live map, for the docs.

python -m tests.dashboard.screenshot FILE [ROUNDS [FLAG OF demo ...]]
"""

import io
import subprocess
import sys

from PIL import Image

from support.processes import running
from tests.dashboard.browser import address_of, chromium

ROUNDS = 45

if __name__ == "__main__":
    path, rounds, *flags = sys.argv[1:] if sys.argv[2:] else (sys.argv[1], ROUNDS)
    demo = running("demo", "--web-port=0", "--json", *flags, stdout=subprocess.DEVNULL)
    with demo as process, chromium() as page:
        page.open(address_of(process))
        for number in range(1, int(rounds) + 1):
            page.until(lambda least=number: len(page.texts("#figures rect")) >= least)
        picture = Image.open(io.BytesIO(page.driver.get_screenshot_as_png()))
    picture.save(path, optimize=True)
